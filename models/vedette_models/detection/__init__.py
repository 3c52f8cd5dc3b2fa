"""Finding a change while reading only a budget of the sensors each tick.

The method is CDSSD, Change Detection via Smooth-Sparse Decomposition: Guo, Yan, Zhang and Hoi,
"Partially Observable Online Change Detection via Smooth-Sparse Decomposition". Equation numbers in
this package are that paper's. A tick is a smooth background, plus a sparse sum of `patterns`, plus
noise.

`detector` checks its `arguments` and runs a `tick`. The baseline's filter turns the readings into
innovations, and `novelty` ranks them against each sensor's past. `spike_slab` updates the estimate
of which patterns are on. A rule gives the alarm statistic and a score for each sensor. That is
`paper_rule`, or by default `evidence_rule`, with the estimate's own evidence from `diffuse` and the
sums in `novelty` and `whole_field`. `planner` picks the next sensors to read within the budget.
Above the threshold, which `calibration` sets to keep the promised rate of false alarms, `suspects`
names the sensors and sizes the change from the `recent` readings. `episodes` gathers such trips
into one `episode` for each fault, follows each `suspect` through a `steerable` detector, and
decides when the episode stands or clears.

A tick's cost does not grow with time, and the same seed and readings give the same result.
"""
