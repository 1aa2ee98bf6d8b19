"""Each population's past as a fertility model receives it, and the model's account of that past."""

from dataclasses import dataclass
from typing import Generic

import numpy as np

from cohortcast.core.fitted_tables import fitted_table
from cohortcast.core.keyed_tables import key_tuples, with_ages
from cohortcast.core.tidy import Table
from cohortcast.models.ages.rates import Rates
from cohortcast.models.ages.surfaces import Surface, Surfaces
from cohortcast.models.base import Estimation
from cohortcast.models.fertility.fertility_fit import Population
from cohortcast.stats.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class History:
    """One population. Its matrices are (age, year), with every age and the surface's years, and are not repaired."""

    surface: Surface
    rates: Floats  # per woman
    exposure: Floats | None  # in person-years


@dataclass(frozen=True)
class PopulationEstimate(Estimation[Population], Generic[Population]):
    """One population's fit, with the rates that the model gives its past."""

    fitted: Floats  # (modelled age, year), per woman; it stops before a pulse that the series ends in


def histories_of(rates: Rates, surfaces: Surfaces) -> list[History]:
    """Set each population's surface beside the figures that it was made from."""
    keys = rates.cube.populations.keys
    row_of = {key: row for row, key in enumerate(key_tuples(rates.cube.populations, keys))}
    histories = []
    for surface in surfaces.each:
        row = row_of[key_tuples(surface.key, keys)[0]] if keys else 0
        years = slice(-len(surface.years), None)
        exposure = None if rates.exposure is None else rates.exposure[row, :, years]
        histories.append(History(surface=surface, rates=rates.rates[row, :, years], exposure=exposure))
    return histories


def fitted_rates(history: History, fitted: Floats, per: int) -> Table:
    """Make a population's rows of the table `fitted`. An age that is held has no fitted rate."""
    surface = history.surface
    whole = np.full(history.rates.shape, np.nan)
    whole[surface.modelled, : fitted.shape[1]] = fitted
    keys = with_ages(surface.key, surface.groups.labels)
    return fitted_table(keys, surface.years, per * history.rates, per * surface.in_years_with_data(whole))
