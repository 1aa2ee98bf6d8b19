"""Says which of a population's years a fertility model keeps out of its dynamics, and tells the user."""

from dataclasses import dataclass, replace

import numpy as np

from cohortcast.core.errors import listing
from cohortcast.core.notices import notice
from cohortcast.core.placed_interventions import PlacedInterventions, unused_message
from cohortcast.models.ages.surfaces import Surface
from cohortcast.stats.arrays import Bools
from cohortcast_schemas import FertilityTrendOptions, Intervention, Notice
from cohortcast_schemas.options.by_age import FertilityOptions

AnyFertilityOptions = FertilityOptions | FertilityTrendOptions


@dataclass(frozen=True, kw_only=True)
class SetAside:
    """The years whose effects are estimated and removed. The masks are (year,)."""

    is_unusual: Bools  # a pulse, an indicator year, or a year with no data
    is_pulse: Bools  # of those, the ones that have no part in the age pattern either
    is_step: Bools  # the first usual year at a new level
    unused: list[Intervention]

    @property
    def effects(self) -> int:
        """This counts the effects, each of which uses up a year."""
        return int(self.is_unusual.sum() + self.is_step.sum())

    @property
    def has_interventions(self) -> bool:
        """This tells whether any pulse or step is applied."""
        return bool(self.is_pulse.any() or self.is_step.any())


def indicator_years(options: AnyFertilityOptions) -> list[int]:
    """List the indicator years, which only the models with a VAR have."""
    return options.indicator_years if isinstance(options, FertilityOptions) else []


def years_set_aside(surface: Surface, options: AnyFertilityOptions) -> SetAside:
    """Place the interventions and the indicator years on a population's history."""
    interventions = options.named_interventions
    pulse_years = {each.year for each in interventions if each.kind == "pulse"}
    has_indicator = np.isin(surface.years, sorted(set(indicator_years(options)) - pulse_years))
    placed = PlacedInterventions.on(surface.years, surface.has_data & ~has_indicator, interventions)
    return SetAside(
        is_unusual=~placed.is_ordinary, is_pulse=placed.is_pulse, is_step=placed.is_step, unused=placed.unused
    )


def before_last_pulse(surface: Surface, set_aside: SetAside) -> Surface:
    """Cut a history that ends inside a pulse back to its last usual year."""
    if not set_aside.is_pulse[-1]:
        return surface
    kept = slice(np.flatnonzero(~set_aside.is_unusual)[-1] + 1)
    return replace(
        surface,
        years=surface.years[kept],
        has_data=surface.has_data[kept],
        values=surface.values[:, kept],
        observed=surface.observed[:, kept],
    )


def intervention_notices(surfaces: list[Surface], options: AnyFertilityOptions) -> list[Notice]:
    """Warn of the interventions that a population cannot bear, and of a series that ends inside a pulse."""
    warnings = []
    last_usual_years = set()
    for surface in surfaces:
        set_aside = years_set_aside(surface, options)
        if set_aside.unused:
            warnings.append(surface.notice("intervention_unused", unused_message(set_aside.unused)))
        if set_aside.is_pulse[-1]:
            last_usual_years.add(surface.years[~set_aside.is_unusual][-1])
    if not last_usual_years:
        return warnings

    last_year = surfaces[0].years[-1]
    message = (
        f"The series ends inside a pulse. The forecast starts from the rates of {last_year}, and their distance from "
        f"the path of the years to {listing(sorted(last_usual_years))} halves each year. The intervals allow that it "
        f"may last. If {last_year} is only partly counted, nothing of it should carry over: leave that year out, "
        "with its pulse, by setting to_year before it."
    )
    return [*warnings, notice("shock_fades", message)]
