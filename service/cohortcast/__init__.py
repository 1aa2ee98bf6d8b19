"""Demographic forecasts with intervals, on DataFrames and with no server.

    import cohortcast

    run = cohortcast.fit(cohortcast.read("towns.csv"), "municipal_pooled")
    run.forecast(table="total", horizon=5)

The names in `__all__` are stable, and so is `cohortcast_schemas`. Every module below this one is internal.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

__version__ = version("cohortcast")
__all__ = ["Backtest", "Chart", "Refusal", "Run", "backtest", "fit", "read"]

if TYPE_CHECKING:
    from cohortcast.library import Backtest, Chart, Refusal, Run, backtest, fit, read
else:
    # Loaded at first use, so that a program that wants only a small module does not wait for all the models.
    def __getattr__(name: str) -> object:
        if name in __all__:
            return getattr(import_module("cohortcast.library"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
