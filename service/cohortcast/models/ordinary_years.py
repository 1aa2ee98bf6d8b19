"""Applies a run's interventions to a panel, in one way for every model that learns from changes.

A value in a pulse is set aside, so that the change runs from the ordinary year before it to the one after. The change
across a step is set aside too. For a random walk this is least squares with a regressor for each intervention.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.fitted_tables import fitted_table
from cohortcast.core.flags import naming
from cohortcast.core.interventions import UnusualYears
from cohortcast.core.notices import notice
from cohortcast.core.tidy import Table
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import Bools, Floats, Ints, any_in_row, count_observed, last_observed, last_values
from cohortcast.stats.random_walk import changes
from cohortcast_schemas import Intervention, Notice

FROM_ORDINARY_YEARS = (
    "The forecast starts from the last ordinary year and not from the latest figures, so whatever else changed in "
    "the pulse is not in it."
)
FADING = (
    "The forecast starts from what was observed. The excess halves each year, and the intervals allow that it lasts."
)


@dataclass(frozen=True, kw_only=True)
class OrdinaryYears:
    """Holds what the interventions leave of a panel. With none, that is all of it."""

    panel: Panel  # as it was observed
    interventions: Sequence[Intervention]
    unusual: UnusualYears
    values: Floats  # (key, step), NaN in the pulses too
    keeps_pulse: Bools  # (key,): its last value lies in a pulse, and stands all the same

    @classmethod
    def of(cls, panel: Panel, interventions: Sequence[Intervention], *, are_places: bool = False) -> Self:
        """Set the pulses aside.

        A key keeps its last value if it has no ordinary one on the same level: it began, or stepped, inside the pulse.
        Among places, so does one that was emptied or founded, which would else be paid, or not, in error.
        """
        unusual = UnusualYears.among(panel.timeline.years, interventions)
        keeps_pulse = np.zeros(len(panel.values), dtype=bool)
        values = panel.values
        if unusual.is_pulse.any():
            values = np.where(unusual.is_pulse, np.nan, panel.values)
            last = last_observed(panel.values)
            level = np.cumsum(unusual.is_step)
            is_on_last_level = level == level[last, np.newaxis]
            keeps_pulse = ~any_in_row(is_on_last_level & ~np.isnan(values))
            if are_places:
                keeps_pulse |= unusual.is_pulse[last] & _is_emptied_or_founded(panel.values, values)
            values[keeps_pulse, last[keeps_pulse]] = last_values(panel.values[keeps_pulse])
        return cls(panel=panel, interventions=interventions, unusual=unusual, values=values, keeps_pulse=keeps_pulse)

    @property
    def is_step(self) -> Bools:
        """These are the years (step,) in which the level moves."""
        return self.unusual.is_step

    @property
    def years_before_final_pulse(self) -> int:
        """This counts the panel's steps up to its last one that is no pulse."""
        return int(np.flatnonzero(~self.unusual.is_pulse).max(initial=-1)) + 1

    @property
    def ends_in_pulse(self) -> Bools:
        """These are the keys whose last value was set aside."""
        return last_observed(self.values) < last_observed(self.panel.values)

    def change_counts(self) -> Ints:
        """Count the changes that each key has left."""
        return count_observed(changes(self.values, self.is_step).change)

    def require_years(self, needed: int, purpose: str) -> None:
        """Refuse a panel that is too short, or in which the interventions leave no key enough changes."""
        self.panel.require_years(needed, purpose)
        if self.interventions:
            require_changes(int(self.change_counts().max()), needed - 1, purpose)

    def fitted_table(self, fitted: Floats, per: int = 1) -> Table:
        """Set fitted values (key, step) beside the history as it was observed. A pulse's residual is its excess."""
        panel = self.panel
        return fitted_table(panel.keys, panel.timeline.years, per * panel.values, per * fitted)

    def flags(self) -> dict[str, Bools]:
        """Raise the flags of the history as it was observed. A pulse is no gap, but it may leave a key no change."""
        flags = self.panel.flags()
        if self.interventions:
            flags["borrowed_variance"] = self.change_counts() == 0
        return flags

    def notices(self, how_it_passes: str = FROM_ORDINARY_YEARS) -> list[Notice]:
        """Warn of a pulse that the series ends in, and of every intervention that was not applied."""
        if not self.interventions:
            return []
        years = self.panel.timeline.years
        has_value = count_observed(self.panel.values.T) > 0
        warnings = idle_notices(self.interventions, years, has_value)
        if self.ends_in_pulse.any():
            message = final_pulse_in_words(years, self.unusual, how_it_passes)
            if not self.unusual.is_pulse[-1]:
                message += naming(self.panel.keys, self.ends_in_pulse)
            warnings.append(notice("shock_fades", message))
        if self.keeps_pulse.any():
            message = (
                "A last figure that lies in a pulse was kept as the level: no ordinary year precedes it, or none "
                "since a step, or the place's people begin or end there."
            )
            warnings.append(notice("intervention_unused", message + naming(self.panel.keys, self.keeps_pulse)))
        level = np.cumsum(self.is_step)
        misses_step = level[last_observed(self.panel.values)] < level[-1]
        if misses_step.any():
            message = "There is no figure since the last step, so the forecast stays on the level before it."
            warnings.append(notice("intervention_unused", message + naming(self.panel.keys, misses_step)))
        return warnings


def require_changes(found: int, needed: int, purpose: str) -> None:
    """Refuse interventions that leave too little to learn from."""
    if found < needed:
        raise Invalid(
            "too_few_years",
            f"Too few ordinary years: {purpose} needs {counted(needed, 'change')} from one to the next, and the "
            f"interventions leave {found}. Name fewer interventions, or add earlier years.",
        )


def final_pulse_in_words(years: Ints, unusual: UnusualYears, how_it_passes: str) -> str:
    """Write the warning `shock_fades`."""
    return f"The figures end inside the pulse of {years[unusual.is_pulse][-1]}, which is taken to pass. {how_it_passes}"


def idle_notices(interventions: Sequence[Intervention], years: Ints, has_value: Bools) -> list[Notice]:
    """Warn of a pulse in a year with no value, and of a step with none before it."""
    observed_years = years[has_value]
    idle = []
    for each in interventions:
        if each.kind == "pulse":
            has_bearing = each.year in observed_years
        else:
            has_bearing = each.year in years and each.year > observed_years[0]
        if not has_bearing:
            idle.append(f"the {each.kind} in {each.year}")
    if not idle:
        return []
    message = f"The model uses no figure that is affected by {listing(idle)}, so the forecast is the same without."
    return [notice("intervention_unused", message)]


def _is_emptied_or_founded(observed: Floats, ordinary: Floats) -> Bools:
    """Mark the places that end at 0, or rise from it. If most end at 0, it is the year that was not counted."""
    ends_at_zero = last_values(observed) == 0
    is_founded = (last_values(ordinary) == 0) & ~ends_at_zero
    if 2 * ends_at_zero.sum() > len(ends_at_zero):
        return np.asarray(is_founded)
    return np.asarray(is_founded | ends_at_zero)
