"""Reads the inputs `control_total` and `place_totals`, and gives their paths."""

from dataclasses import replace
from itertools import pairwise
from math import lcm
from typing import NamedTuple

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.inputs import ALL_AGES, Target, alignment_notices, groups_of_input, input_column, line_up
from cohortcast.core.keyed_tables import NO_KEYS, crossed, key_count, unlabelled, with_ages
from cohortcast.core.notices import notice
from cohortcast.core.paths import Paths, PathsByKey, with_draw_count
from cohortcast.core.quantities import unit_in_words
from cohortcast.core.roles import PEOPLE, Role
from cohortcast.core.tidy import YEAR, Table
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.future_population import PopulationParts
from cohortcast.models.base import ForecastRequest
from cohortcast.models.municipal import control
from cohortcast.models.municipal.by_age.parameters import GivenFigures
from cohortcast.models.municipal.scaling import paths_of_series
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.fan import DRAWS
from cohortcast_schemas import Notice, Quantity
from cohortcast_schemas.common import MAX_HORIZON

CONTROL_TOTAL = replace(
    control.CONTROL_TOTAL,
    description="The whole area in the forecast years, as totals or by age and sex, to which the places are scaled.",
    usual_table="population",
)
PLACE_TOTALS = Role(
    name="place_totals",
    description="Each place's total in the forecast years, to which its ages are scaled.",
    kinds=PEOPLE,
    columns=("population",),
    by_age=False,
    takes_run=True,
    usual_table="places",
)


class Given(NamedTuple):
    """Holds an input as it is stored, with the warnings about it."""

    figures: GivenFigures | None
    parts: PopulationParts | None
    warnings: list[Notice]


NOTHING_GIVEN = Given(figures=None, parts=None, warnings=[])


class _ByKey(NamedTuple):
    keys: Table
    values: Floats  # (key, year)
    parts: PopulationParts | None
    warnings: list[Notice]


class KnownPaths(NamedTuple):
    """Holds a control total at the steps that it has figures for."""

    steps: Ints  # counted from 1
    paths: Floats  # (key, known step, path)


def read_control(data: Data, places: Table, sexes: list[str], groups: AgeGroups, base: Floats) -> Given:
    """Line the control total up with the sexes and the ages that it shares with the series. It may skip years."""
    given = data.inputs.get(CONTROL_TOTAL.name)
    if given is None:
        return NOTHING_GIVEN
    given = replace(given, value=input_column(CONTROL_TOTAL, given))
    timeline = Timeline.of(data.table[YEAR])
    years = timeline.future(MAX_HORIZON)
    area = control.area_totals(given, places, years, scale=data.quantity.scale, rough_size=base.sum())
    is_known = ~np.isnan(area.totals)
    if not is_known[data.horizon - 1 :].any():
        CONTROL_TOTAL.refuse(f"it has no figure above 0 in {years[data.horizon - 1]}, or in a later step of the series")
    years = years[is_known]
    control.check_steady(area.totals[is_known], years)
    by_key = _by_sex_and_age(given, places, sexes, groups, years)
    first_total = area.conversion * by_key.values[:, 0].sum()
    comparison = control.Comparison(
        total=first_total, year=years[0], places_sum=base.sum(), places_year=timeline.last_year
    )
    comparison.check(largest_ratio=control.LARGEST_RATIO)  # for its refusal; `agreement` warns of a smaller gap

    figures = GivenFigures(
        keys=by_key.keys,
        year=years,
        population=area.conversion * by_key.values,
        log_sd=area.log_sd[is_known],
        conversion=np.array(area.conversion),
    )
    steps = []
    if given.quantity.scale != data.quantity.scale:
        steps.append(_scale_in_words(given.quantity, data.quantity, area.conversion))
    if not is_known[: data.horizon].all():
        steps.append("it lacks some years, in which its ratio to the places' own sum runs in a straight line")
    warnings = [*by_key.warnings, *alignment_notices(CONTROL_TOTAL, steps)]
    return Given(figures=figures, parts=by_key.parts, warnings=warnings)


def _by_sex_and_age(given: Data, places: Table, sexes: list[str], groups: AgeGroups, years: Ints) -> _ByKey:
    """Sum a control total, in its own scale, to the sexes and the ages that it shares with the series."""
    shared_groups = _shared_groups(given, groups)
    shared_sexes = sexes if "sex" in given.table.keys else []
    populations = control.area_of(places, given.table)
    keys = NO_KEYS
    if shared_sexes:
        populations = crossed(populations, "sex", shared_sexes)
        keys = crossed(keys, "sex", shared_sexes)
    elif len(given.table.key_starts()) == 1:
        # A single series is the area's, whatever it is called.
        given = replace(given, table=given.table.only([YEAR, *given.table.values]))
        populations = NO_KEYS

    role = replace(CONTROL_TOTAL, by_age=len(shared_groups) > 1)
    target = Target(populations=populations, groups=shared_groups, years=years, scale=given.quantity.scale)
    lined_up = line_up(role, given, target)
    keys = with_ages(keys, shared_groups.labels)
    return _ByKey(
        keys=keys,
        values=lined_up.values.reshape(-1, len(keys), len(years)).sum(axis=0),
        parts=_parts(given, lined_up.parts, len(keys)),
        warnings=lined_up.warnings,
    )


def _scale_in_words(theirs: Quantity, ours: Quantity, conversion: float) -> str:
    if conversion == 1:
        return (
            "only one of it and the series states a scale, but their figures are alike, so both were taken to have it"
        )
    return f"its numbers were converted from {unit_in_words(theirs) or 'persons'} to {unit_in_words(ours) or 'persons'}"


def read_place_totals(data: Data, places: Table, last_totals: Floats) -> Given:
    """Line the totals up with the places that there will be. `last_totals` is NaN where a boundary is to change."""
    given = data.inputs.get(PLACE_TOTALS.name)
    if given is None:
        return NOTHING_GIVEN
    timeline = Timeline.of(data.table[YEAR])
    years = timeline.future(MAX_HORIZON)
    lined_up = line_up(PLACE_TOTALS, given, Target(populations=places, years=years, scale=data.quantity.scale))
    totals = lined_up.values[:, 0]
    steps = int(np.logical_and.accumulate(~np.isnan(totals).any(axis=0)).sum())
    if steps < data.horizon:
        lacking = places.describe_keys(np.flatnonzero(np.isnan(totals[:, steps])).tolist())
        PLACE_TOTALS.refuse(f"it has no figure for {lacking} in {years[steps]}, within the horizon")

    is_known = ~np.isnan(last_totals)
    theirs = totals[is_known, 0].sum()
    ours = last_totals[is_known].sum()
    if not ours / control.LARGEST_RATIO <= theirs <= ours * control.LARGEST_RATIO:
        PLACE_TOTALS.refuse(f"it sums to {theirs:,.0f} in {years[0]}, and the places to {ours:,.0f} the step before")
    warnings = list(lined_up.warnings)
    if given.upstream is None:
        message = (
            f"The input {PLACE_TOTALS.name} was taken as certain, so the intervals are those of the ages' shares alone."
        )
        warnings.append(notice("population_certain", message))

    figures = GivenFigures(
        keys=unlabelled(places),
        year=years[:steps],
        population=totals[:, :steps],
        log_sd=None,
        conversion=np.array(given.quantity_of(lined_up.column).scale / data.quantity.scale),
    )
    return Given(figures=figures, parts=_parts(given, lined_up.parts, key_count(places)), warnings=warnings)


def control_paths(
    figures: GivenFigures, parts: PopulationParts | None, timeline: Timeline, request: ForecastRequest
) -> KnownPaths:
    """Give the control total up to the first of its years that reaches the horizon."""
    years = timeline.future(MAX_HORIZON)
    last_year = int(years[request.horizon - 1])
    if parts is None:
        known = _reaching(figures.year, last_year)
        log_sd = np.asarray(figures.log_sd)[0, : len(known)]
        unit = control.ControlTotals(year=known, total=np.ones(len(known)), log_sd=log_sd, conversion=None)
        factors = with_draw_count(paths_of_series(unit, replace(request, horizon=len(known))), DRAWS)
        paths = figures.population[:, : len(known), np.newaxis] * factors
    else:
        upstream = request.upstream[CONTROL_TOTAL.name]
        drawn = upstream.paths(last_year + lcm(upstream.timeline.step, timeline.step) - 1, DRAWS)
        known = _reaching(drawn.years[np.isin(drawn.years, years)], last_year)
        members = [parts.path_row[parts.row == row] for row in range(len(figures.keys))]
        sums = _summed(drawn, members)[:, np.isin(drawn.years, known)]
        paths = figures.conversion[0, 0] * np.maximum(with_draw_count(sums, DRAWS), 0.0)
    return KnownPaths(steps=(known - timeline.last_year) // timeline.step, paths=paths)


def _reaching(years: Ints, last_year: int) -> Ints:
    """Keep a control total's years up to the first that reaches this one."""
    if not len(years) or years[-1] < last_year:
        CONTROL_TOTAL.refuse(f"it ends before {last_year}")
    return years[: np.searchsorted(years, last_year) + 1]


def _summed(paths: Paths, members: list[Ints]) -> Floats:
    """Sum each set of a run's rows to (set, step, path), in whichever order that run can draw them."""
    if isinstance(paths, PathsByKey):
        return np.array([paths.summed(rows) for rows in members])
    return np.stack([np.array([step[rows].sum(axis=0) for rows in members]) for step in paths.by_step()], axis=1)


def _shared_groups(given: Data, groups: AgeGroups) -> AgeGroups:
    """Give the finest age groups that the input and the series can both be summed to."""
    if "age" not in given.table.keys:
        return ALL_AGES
    starts = np.intersect1d(groups_of_input(CONTROL_TOTAL, given).starts, groups.starts).tolist()
    if not starts or starts[0] != 0:
        CONTROL_TOTAL.refuse("its ages do not begin at 0")
    closed = [str(start) if end == start + 1 else f"{start}-{end - 1}" for start, end in pairwise(starts)]
    return AgeGroups.of([*closed, f"{starts[-1]}+"])


def _parts(given: Data, parts_by_cell: list[list[int]], keys: int) -> PopulationParts | None:
    """Say which of a run's rows make up each key. The cells run over the keys once for each part of the area."""
    if given.upstream is None:
        return None
    rows = np.repeat(np.arange(len(parts_by_cell)) % keys, [len(own) for own in parts_by_cell])
    return PopulationParts(row=rows, path_row=np.concatenate(parts_by_cell))
