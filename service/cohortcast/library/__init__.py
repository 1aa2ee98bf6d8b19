"""The Python interface: DataFrames in and out, around the code that the server runs too."""

from cohortcast.core.errors import Refusal
from cohortcast.library.backtests import Backtest, backtest
from cohortcast.library.charts import Chart
from cohortcast.library.runs import Run, fit
from cohortcast.library.series import read

__all__ = ["Backtest", "Chart", "Refusal", "Run", "backtest", "fit", "read"]
