"""Making sensors' readings comparable with their neighbours', for sweeps.

`departures` sets each reading against its own sensor's history, which shows a sensor that has gone
wrong. `levels` keeps the values themselves, which shows one that was wrong from the start.
`covariates` picks the columns of the sensor table that explain what is left between neighbours.

Readings from different ticks compare, because what the whole field was doing is taken out.
"""
