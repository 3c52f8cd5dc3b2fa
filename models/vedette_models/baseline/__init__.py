"""What normal looks like: a level, a background that sensors share, and noise.

`fit` learns it from a history. It takes logarithms where needed (`log_scale`), removes the daily
`cycle`, finds the background (`factors`), and measures the autocorrelation and tails of what is
left (`innovations`). The result is the `Baseline` in `model`. While a field is watched, `kalman`
predicts each reading, using `projection` to take the background out; `expectation` runs the same
filter for an alarm's plot; and `refit` brings the baseline up to date.

Every scale is measured on history that was held out of the fit. Nothing is ever sensors x sensors,
so the cost is linear in the size of the field.
"""

from vedette_models.baseline.model import Baseline

__all__ = ["Baseline"]
