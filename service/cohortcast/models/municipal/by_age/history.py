"""Prepares the places' history by age: on today's boundaries, and with the periods that can be learnt from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import lcm

import numpy as np

from cohortcast.core.cube import sex_named
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.keyed_tables import key_tuples
from cohortcast.models.municipal.boundaries import BOUNDARY_CHANGES
from cohortcast.models.municipal.by_age.cells import Cells
from cohortcast.models.municipal.by_age.cohorts import Cohorts
from cohortcast.models.municipal.history import MOST_YEARS_LISTED, check_last_year, check_places
from cohortcast.models.municipal.places import Places, read_places
from cohortcast.models.municipal.pooling.growth import find_seams
from cohortcast.models.municipal.restatement import PastMoves
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import Bools, Floats, Ints, count_observed, divide, last_observed
from cohortcast_schemas import MunicipalCohortOptions

LONGEST_PERIOD = 10  # Convention: the usual years between censuses
MOTHERS_AGES = {
    "shares": (20, 44),  # Tuned: benchmarks.places_by_age
    "hamilton_perry": (15, 49),  # Convention: the ages of the child-woman ratio
}


@dataclass(frozen=True, kw_only=True)
class History:
    """Holds what a method learns from. It ends in the base, which is the last ordinary year."""

    people: Floats  # (place, sex, age, year), NaN in a place's missing years and in pulses
    years: Ints
    is_break: Bools  # (year,): the level moves then, at a named step or a census seam
    cohorts: Cohorts
    scale: int  # the persons that a figure of 1 stands for

    @property
    def totals(self) -> Floats:
        """These are the places' totals, as (place, year)."""
        return np.asarray(self.people.sum(axis=(1, 2)))

    @property
    def period_steps(self) -> int:
        return self.cohorts.period // int(self.years[1] - self.years[0])

    def period_ends(self) -> Ints:
        """Find the positions of the years that end a period with figures at both ends, and no break within it."""
        steps = self.period_steps
        has_people = self.totals > 0
        level = np.cumsum(self.is_break)
        is_usable = (has_people[:, steps:] & has_people[:, :-steps]).any(axis=0) & (level[steps:] == level[:-steps])
        return steps + np.flatnonzero(is_usable)

    def until(self, position: int) -> "History":
        """Keep the years up to the one at this position."""
        kept = slice(position + 1)
        return replace(self, people=self.people[..., kept], years=self.years[kept], is_break=self.is_break[kept])

    def base(self) -> Floats:
        """Give the last year's cells. A place that lacks it has its last ones, changed as the others' have since."""
        base = self.people[..., -1].copy()
        totals = self.totals
        last_seen = last_observed(totals)
        is_behind = np.isnan(totals[:, -1]) & (count_observed(totals) > 0)
        for position in np.unique(last_seen[is_behind]):
            has_both = ~np.isnan(totals[:, position] + totals[:, -1])
            change = divide(
                self.people[has_both, ..., -1].sum(axis=0), self.people[has_both, ..., position].sum(axis=0), 1.0
            )
            rows = is_behind & (last_seen == position)
            base[rows] = self.people[rows, ..., position] * change
        return np.nan_to_num(base)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """Holds the history of the places that are projected, with all that is known of them."""

    history: History
    places: Places  # their totals, with the flags and warnings that those raise
    rows: Ints  # their positions among the series' places
    seams: Bools  # (year,) over the whole series: the seams that were found


def read_history(data: Data, cells: Cells, options: MunicipalCohortOptions) -> Reading:
    """Bring the cells to today's boundaries, set the unusual years aside, and choose the period."""
    boundaries = {name: given for name, given in data.inputs.items() if name == BOUNDARY_CHANGES.name}
    totals = replace(cells.totals(data), inputs=boundaries)
    check_places(totals)
    places = read_places(totals, options.named_interventions)
    check_last_year(totals, places.panel)
    ordinary = places.ordinary

    row_of = {key: row for row, key in enumerate(key_tuples(cells.places, cells.places.keys))}
    rows = np.array([row_of[key] for key in key_tuples(places.panel.keys, cells.places.keys)])
    in_years = np.isin(cells.timeline.years, places.panel.timeline.years)
    people = _restated(cells.people[..., in_years], places.moves)[rows]
    people *= divide(ordinary.values, people.sum(axis=(1, 2)), 0.0)[:, np.newaxis, np.newaxis]
    people[np.broadcast_to(np.isnan(ordinary.values)[:, np.newaxis, np.newaxis], people.shape)] = np.nan

    base_position = _base_position(ordinary.values, ordinary.unusual.is_pulse)
    # A place that was founded or emptied in a last pulse starts from its latest figures.
    latest = last_observed(ordinary.values)
    is_later = latest > base_position
    people[is_later, ..., base_position] = people[is_later, :, :, latest[is_later]]

    seams = np.zeros(len(ordinary.is_step), dtype=bool)
    if options.method != "hamilton_perry" and len(seams) > 1:
        seams[1:] = find_seams(np.diff(np.log(np.where(ordinary.values > 0, ordinary.values, np.nan))))
    for is_break in (seams | ordinary.is_step, ordinary.is_step):
        history = _with_period(people, is_break, base_position, cells, places, options.method, data.quantity.scale)
        if history is not None:
            return Reading(history=history, places=places, rows=rows, seams=seams & is_break)
    raise _no_period(cells, places.panel, has_interventions=bool(options.named_interventions))


def _restated(people: Floats, moves: Sequence[PastMoves]) -> Floats:
    """Move the people of the years before each boundary change. Those who move have their old place's ages."""
    people = np.nan_to_num(people)
    for step, transfers in moves:
        givers = {move.source: people[move.source, ..., :step].copy() for move in transfers}
        for move in transfers:
            people[move.target, ..., :step] += move.factor * givers[move.source]
    return np.maximum(people, 0.0, out=people)


def _base_position(totals: Floats, is_pulse: Bools) -> int:
    """Find the last year that has figures and is no pulse, unless most places keep a later one."""
    counts = count_observed(totals.T)
    return int(np.flatnonzero(((counts > 0) & ~is_pulse) | (2 * counts > len(totals))).max(initial=0))


def _with_period(
    people: Floats, is_break: Bools, base_position: int, cells: Cells, places: Places, method: str, scale: int
) -> History | None:
    """Take the shortest period that suits the ages and the years, and that the history has an example of."""
    timeline = places.panel.timeline
    sexes = [sex_named(sex) for sex in cells.sexes]
    shortest = lcm(int(cells.groups.widths[0]), timeline.step)
    for period in range(shortest, LONGEST_PERIOD + 1, shortest):
        if period > base_position * timeline.step:
            break
        cohorts = Cohorts(
            starts=cells.groups.starts,
            period=period,
            mothers_sex=sexes.index("female") if "female" in sexes else None,
            mothers_ages=MOTHERS_AGES[method],
        )
        whole = History(people=people, years=timeline.years, is_break=is_break, cohorts=cohorts, scale=scale)
        history = whole.until(base_position)
        if len(history.period_ends()):
            return history
    return None


def _no_period(cells: Cells, panel: Panel, *, has_interventions: bool) -> Invalid:
    years = panel.timeline.years[count_observed(panel.values.T) > 0]
    apart = "five or ten years apart" if cells.groups.widths[0] > 1 else "at most ten years apart"
    without = ", with no pulse in either and no step between them" if has_interventions else ""
    remedy = "Name fewer interventions, or add" if has_interventions else "Add"
    advice = f"{remedy} an earlier year."
    if len(panel.left_out) and panel.left_out["last_year"].max() < years[0]:
        advice = (
            f"The places before them end in {panel.left_out['last_year'].max()}: set to_year to that, or say in "
            "inputs.boundary_changes which became which."
        )
    return Invalid(
        "too_few_years",
        f"To follow a cohort, the model needs two years that are {apart}{without}. Today's places have figures for "
        f"{listing(years, MOST_YEARS_LISTED)}. {advice}",
    )
