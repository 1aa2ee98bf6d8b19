"""The table `kt` and its paths, for a model that forecasts indexes over time."""

from collections.abc import Iterator, Sequence

import numpy as np

from cohortcast.core.forecast_tables import TableDescription, forecast_table
from cohortcast.core.paths import PathsByStep
from cohortcast.core.tidy import Table
from cohortcast.models.base import ForecastRequest
from cohortcast.models.descriptions import modelled
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.fan import Fan, Stream
from cohortcast.stats.intervals import Bands

KT = "kt"
KT_DESCRIPTION = TableDescription("Index over time", "kt", modelled("unknown"), is_secondary=True)


def index_table(keys: Table, years: Ints, fans: Sequence[Fan], request: ForecastRequest, model: str) -> Table:
    """Make the table, whose keys are the rows of the fans in turn."""
    return forecast_table(keys, years, Bands.stack([fan.bands(request.levels) for fan in fans]), model)


def index_paths(keys: Table, years: Ints, fans: Sequence[Fan], request: ForecastRequest, draws: int) -> PathsByStep:
    """Draw the indexes. A source has the draws of the rates' source at the same position."""

    def steps() -> Iterator[Floats]:
        by_population = [
            fan.centre_and_paths(request.seed, number, Stream.mortality, draws) for number, fan in enumerate(fans)
        ]
        return map(np.vstack, zip(*by_population, strict=True))

    return PathsByStep(keys=keys, years=years, steps=steps)
