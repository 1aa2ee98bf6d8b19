"""The one layout of a forecast table, and what a model says of each of its tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.flags import joined
from cohortcast.core.keyed_tables import by_year
from cohortcast.core.tidy import FLAGS, Table
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import Quantity
from cohortcast_schemas.options.base import ModelOptions

FORECAST = "forecast"


@dataclass(frozen=True)
class TableDescription:
    """What a forecast table holds. Charts, reports, saving and publishing go by this alone."""

    title: str
    unit: str  # in words, as on a chart's axis
    quantity: Quantity
    saved_as: str = "value"  # the value column of a series that is saved from the table
    is_like_series: bool = False  # whether it has the series' own unit and reference date
    has_pyramid: bool = False
    in_logs: bool = False  # whether a chart by age takes a log scale
    is_headline: bool = False  # whether a chart prefers it to other tables of its size
    is_secondary: bool = False  # whether a chart takes it only when it is named, or nothing else suits
    row_units: Mapping[str, str] = field(default_factory=dict)  # by `indicator`, where rows differ in unit


def forecast_table(
    keys: Table,
    years: Ints,
    bands: Bands,
    model_used: NDArray[Any] | str,
    flags: NDArray[np.object_] | None = None,
    *,
    non_negative: bool = False,
) -> Table:
    """Lay bands (key, step) out with a row for each key and year.

    `flags` has an entry for each key, and so has `model_used` unless it is one name for all. With `non_negative`,
    forecasts and bounds are held at 0 or above. A figure that is not finite becomes null.
    """

    def presentable(figures: Floats) -> Floats:
        floored = np.maximum(figures, 0.0) if non_negative else figures
        return np.where(np.isfinite(figures), floored, np.nan)

    shown = bands.map(presentable)
    columns: dict[str, NDArray[Any]] = {FORECAST: shown.centre}
    for level, lower, upper in zip(shown.levels, shown.lower, shown.upper, strict=True):
        columns[f"lower_{level}"] = lower
        columns[f"upper_{level}"] = upper
    columns["model_used"] = np.asarray(model_used, dtype=object).reshape(-1, 1)

    raised = {"floored_at_zero": (bands.centre < 0) & non_negative, "overflow": ~np.isfinite(bands.centre)}
    columns[FLAGS] = joined(raised, None if flags is None else flags[:, np.newaxis])
    return by_year(keys, years, columns)


def degrees_of_freedom(estimated: NDArray[Any], options: ModelOptions) -> Floats:
    """Give each series' degrees of freedom for its bounds. Classic intervals are normal, which is infinitely many."""
    if options.intervals == "classic":
        return np.full(len(estimated), np.inf)
    return estimated.astype(float)
