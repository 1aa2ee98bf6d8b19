"""`fertility`: damped slopes of the TFR and of the age pattern, which move up the ages.

For the rate f at age x in year t:

    (1)  f(x, t) = TFR(t) z(x, t)^4, rescaled so that the rates add up to the TFR
    (2)  log TFR(t) = log TFR(t-1) + b(t),      b(t) = 0.5 b(t-1) + a shock
    (3)  z(x, t) = z(x, t-1) + s(x, t) + a small shock,      s(x, t) = 0.93 s(x - 1/4, t-1) + a shock
    (4)  the births that are observed are Poisson around f times the women

The shocks have fixed sizes, and those to s are alike at nearby ages. A Kalman filter finds the last year's TFR, z, b
and s. It follows the latest years closely in a nation, and averages over more years and ages where births are few.

`damped_trend.py` has the filter, `trends.py` (2) and (3), and `chance.py` (4). `estimation.py` applies them,
`parameters.py` stores the result, and `prediction.py` forecasts from it. `thin_ages.py` prepares the tails, and
`short_history.py` keeps a few jagged years out of the slopes.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.rates import Rates
from cohortcast.models.ages.surfaces import AgeRows, Surfaces
from cohortcast.models.fertility.fertility_model import FertilityModel
from cohortcast.models.fertility.histories import History, PopulationEstimate
from cohortcast.models.fertility.summaries import tfr_bands
from cohortcast.models.fertility.targets import OwnForecast
from cohortcast.models.fertility.trend.estimation import estimate_population
from cohortcast.models.fertility.trend.parameters import TrendFit, TrendPopulation
from cohortcast.models.fertility.trend.prediction import own_forecast, rate_paths
from cohortcast.models.fertility.trend.thin_ages import with_thin_ages
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import Fan
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import FertilityTrendOptions, Quantity


class Fertility(FertilityModel[FertilityTrendOptions, TrendPopulation]):
    """The recommended model of fertility."""

    name = "fertility"
    summary = "The recommended forecast of fertility rates and the TFR: recent changes fade as they move up the ages."
    source = "This project's own method, chosen by backtests."
    example = {"series": "example-fertility", "inputs": {"population": "example-population"}, "horizon": 10}
    options_type = FertilityTrendOptions
    fit_type = TrendFit

    def takes(self, keys: Collection[str], values: Mapping[str, Quantity]) -> bool:
        return super().takes(keys, values) and any(_can_be_fertility(quantity) for quantity in values.values())

    def surfaces(self, rates: Rates, options: FertilityTrendOptions) -> Surfaces:
        return with_thin_ages(super().surfaces(rates, options), rates)

    def estimate(self, history: History, options: FertilityTrendOptions) -> PopulationEstimate[TrendPopulation]:
        return estimate_population(history, options)

    def own_forecast(
        self, population: TrendPopulation, options: FertilityTrendOptions, timeline: Timeline
    ) -> OwnForecast:
        return own_forecast(population, options, timeline)

    def exact_bands(self, ages: AgeRows, fan: Fan, levels: Sequence[int]) -> dict[str, Bands]:
        return {"tfr": tfr_bands(ages, fan, levels)}

    def rate_paths(self, population: TrendPopulation, fan: Fan, seed: int, number: int, draws: int) -> Iterator[Floats]:
        return rate_paths(population, fan, seed, number, draws)


def _can_be_fertility(quantity: Quantity) -> bool:
    """Tell whether a column is about births, or holds rates that are not known to be of anything else."""
    if quantity.subject == "births":
        return True
    return quantity.subject is None and quantity.kind in ("events", "rate", "unknown")
