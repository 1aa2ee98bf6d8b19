"""Estimates `mortality` for all of a run's populations, by equations 1 to 4 at the head of `model.py`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cohortcast.core.flags import joined
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.mortality.converging import growing_group, old_ages, sexes
from cohortcast.models.mortality.converging.declines import final_decline
from cohortcast.models.mortality.converging.errors import fit_errors, hidden_shock_sd, year_sd
from cohortcast.models.mortality.converging.history import PAST_HALF_LIFE, RECENT_HALF_LIFE, Estimate, History
from cohortcast.models.mortality.converging.implausible_starts import capped, start_notices
from cohortcast.models.mortality.converging.parameters import (
    MortalityByAge,
    MortalityByPopulation,
    MortalityPopulation,
)
from cohortcast.models.mortality.converging.sexes import Start
from cohortcast.stats.arrays import Floats
from cohortcast.stats.life_table import Sex
from cohortcast_schemas import MortalityOptions, Notice

DECLINE_SD = 0.015  # Chosen: about how far nations' declines at one age differ, and one period's from the next
OTHER_SEX_WEIGHT = 0.25  # Tuned: benchmarks.mortality. In the recent decline
RECENT_WEIGHT = 0.5  # Tuned: benchmarks.mortality
USUAL_DECLINE = MortalityOptions().long_term_decline  # where the data say little, the past is taken to have had it


@dataclass(frozen=True, kw_only=True)
class _Declines:
    """One population's yearly falls of the log rates, by age."""

    past: Floats
    recent: Floats
    variance: Floats  # what a short or noisy history leaves unknown of their mean


def estimate(
    surfaces: Sequence[Surface], histories: Sequence[History], options: MortalityOptions
) -> list[MortalityPopulation]:
    """Fit every population, the sexes of each together. `surfaces` are as observed, with their unusual years."""
    families = sexes.families([history.surface for history in histories])
    declines = [_own_declines(history) for history in histories]
    for family in families:
        female = declines[family["female"]]
        male = declines[family["male"]]
        declines[family["female"]] = _beside_other_sex(female, male)
        declines[family["male"]] = _beside_other_sex(male, female)

    starts = [_start(history, own, options) for history, own in zip(histories, declines, strict=True)]
    for family in families:
        for position, start in _coherent(family, starts, histories, options).items():
            starts[position] = start
    return [_population(*parts, options) for parts in zip(surfaces, histories, declines, starts, strict=True)]


def _own_declines(history: History) -> _Declines:
    """Apply equation 2."""
    past = history.decline(PAST_HALF_LIFE)
    recent = history.decline(RECENT_HALF_LIFE)
    past_decline = past.drawn_to(final_decline(USUAL_DECLINE, history.surface.groups), DECLINE_SD)
    return _Declines(
        past=past_decline,
        recent=recent.drawn_to(past_decline, DECLINE_SD),
        variance=1 / (1 / past.variance + 1 / DECLINE_SD**2),
    )


def _beside_other_sex(own: _Declines, other: _Declines) -> _Declines:
    """Give both sexes one past decline, and each a part of the other's recent one."""
    recent = own.recent + OTHER_SEX_WEIGHT * (other.recent - own.recent)
    return replace(own, past=(own.past + other.past) / 2, recent=recent)


def doubts_about_start(history: History, population: MortalityPopulation, options: MortalityOptions) -> list[Notice]:
    """Warn where a population's first decline was capped, or its last years lie far off their trend."""
    by_age = population.by_age
    first = _first_decline(by_age.past_decline, by_age.recent_decline, by_age.final_decline)
    excess = first - capped(first, by_age.final_decline, history.surface.starts)
    return start_notices(history, by_age.past_decline, excess, options.named_interventions)


def _first_decline(past: Floats, recent: Floats, final: Floats) -> Floats:
    """Apply equation 3, before its cap."""
    lasting = np.maximum(past, final)
    return np.asarray(lasting + RECENT_WEIGHT * (recent - lasting))


def _start(history: History, declines: _Declines, options: MortalityOptions) -> Start:
    """Apply equations 3 and 4."""
    final = final_decline(options.long_term_decline, history.surface.groups)
    first = capped(_first_decline(declines.past, declines.recent, final), final, history.surface.starts)
    if options.jump_off == "observed":
        return Start(level=Estimate(history.surface.values[:, -1], history.noise[:, -1]), decline=first)
    level = history.level((declines.past + declines.recent) / 2)
    return Start(level=old_ages.on_curve(level, history), decline=first)


def _coherent(
    family: dict[Sex, int], starts: Sequence[Start], histories: Sequence[History], options: MortalityOptions
) -> dict[int, Start]:
    """Give the starts of one population's sexes and their total, by position, so that they keep their order."""
    is_smoothed = options.jump_off == "smoothed"
    female = starts[family["female"]]
    male = starts[family["male"]]
    if is_smoothed:
        female, male = sexes.with_smooth_gap(female, male, histories[0].surface.starts)
    female, male = sexes.without_crossing(female, male)
    coherent = {family["female"]: female, family["male"]: male}
    if "total" in family:
        own = starts[family["total"]]
        total = sexes.between(own, female, male)
        coherent[family["total"]] = total if is_smoothed else replace(total, level=own.level)
    return coherent


def _population(
    observed: Surface, history: History, declines: _Declines, start: Start, options: MortalityOptions
) -> MortalityPopulation:
    surface = history.surface
    ages = surface.age_rows()
    is_on_curve = old_ages.thin_ages(history) & (options.jump_off == "smoothed")
    is_on_curve[-1] |= surface.top_group == "added"
    ages = replace(ages, flags=joined({"old_ages_closed": is_on_curve}, before=ages.flags))
    by_age = MortalityByAge(
        keys=ages.keys,
        past_decline=declines.past,
        recent_decline=declines.recent,
        first_decline=start.decline,
        final_decline=final_decline(options.long_term_decline, surface.groups),
        residuals=fit_errors(history, start.level, declines.variance),
        ages=ages,
    )
    by_population = MortalityByPopulation(
        keys=surface.key,
        year_sd=float(np.hypot(year_sd(history), hidden_shock_sd(history, declines.past))),
        has_counts=surface.counts is not None,
        has_open_group=surface.groups.is_open,
        open_rate_factor=float(growing_group.open_rate_factors(observed)[-1]),
    )
    return MortalityPopulation(by_age=by_age, by_population=by_population)
