"""What normal looks like: a level, a background that sensors share, and noise.

`fit` learns it from a history. It takes logarithms where needed (`log_scale`), removes the routine,
finds each quantity's `background` (`factors`), and in a `rehearsal` measures what is left: its
autocorrelation and tails (`innovations`), and each sensor's own scale of `rarity`. The result is
the `Baseline` in `model`. While a field is watched, `kalman` predicts each reading, using
`projection` to take the background out; `expectation` runs the same filter for an alarm's plot; and
`refit` brings the baseline up to date.

Every scale is measured on history that was held out of the fit. Nothing is ever sensors x sensors,
so the cost is linear in the size of the field.
"""

from vedette_models.baseline.model import Baseline

__all__ = ["Baseline"]
