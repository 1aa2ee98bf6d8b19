"""Holds the compiled core of ARIMA. Import it lazily, because numba is slow to load.

The modules build on each other in this order:

- `work`: the scratch arrays that every function shares.
- `autocovariances`: the ARMA process's covariances at given coefficients.
- `likelihood`: the exact likelihood from those covariances.
- `regression`: differencing a series, and generalised least squares.
- `objective`, `descent` and `search`: the likelihood over a search space, one descent in it, and many starts.
- `one_step`: the error of each value's forecast from the values before it.
- `fitting` and `prediction`: the two entry points, each a loop over a panel.

The code is written in loops over single numbers. On series this short, allocating an array would cost more than the
arithmetic on it.
"""

from cohortcast.stats.arima.kernel.fitting import Estimates, fit
from cohortcast.stats.arima.kernel.prediction import Predictions, predict

__all__ = ["Estimates", "Predictions", "fit", "predict"]
