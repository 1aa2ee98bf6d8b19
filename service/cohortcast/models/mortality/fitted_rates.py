"""The diagnostics table `fitted`, for a model that is fitted to a population's ordinary years."""

from dataclasses import dataclass

import numpy as np

from cohortcast.core.fitted_tables import fitted_table
from cohortcast.core.keyed_tables import key_tuples
from cohortcast.core.tidy import Table
from cohortcast.models.ages.rates import Rates
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.base import Estimation, FitType
from cohortcast.models.mortality.life_expectancy import death_rates
from cohortcast.models.mortality.ordinary_years import OrdinarySurface
from cohortcast.stats.arrays import Floats
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast.stats.transforms import TRANSFORMS
from cohortcast_schemas.options.by_age import AgePatternOptions


@dataclass(frozen=True)
class WithFitted(Estimation[FitType]):
    """One population's estimation, from which `AgePatternModel.combine` also makes the table `fitted`."""

    fitted: Floats  # log rates or logits, like the `values` of the history that was fitted


def fitted_rates(
    rates: Rates, surface: Surface, history: OrdinarySurface, fitted: Floats, options: AgePatternOptions
) -> Table:
    """Set `fitted`, which is on the scale and the years of `history`, beside the rates before any repair."""
    in_history = np.isin(surface.years, history.years)
    if history.steps:
        # The model was fitted to earlier years that had been raised to the latest level.
        rise = np.where(history.has_data, history.values - surface.values[:, in_history], np.nan)
        fitted = fitted - interpolate_rows(rise)

    back = death_rates if options.transform == "log" else TRANSFORMS["logit"].back
    on_all_cells = np.full((len(surface.groups), len(surface.years)), np.nan)
    on_all_cells[np.ix_(surface.modelled, in_history)] = back(fitted)
    per = options.per or 1
    return fitted_table(surface.age_rows().keys, surface.years, per * _observed(rates, surface), per * on_all_cells)


def _observed(rates: Rates, surface: Surface) -> Floats:
    populations = rates.cube.populations
    row = 0
    if populations.keys:
        row = key_tuples(populations, populations.keys).index(key_tuples(surface.key, populations.keys)[0])
    return np.asarray(rates.rates[row][:, np.isin(rates.cube.timeline.years, surface.years)])
