"""Gives the central path of every cell: the method's own, on future boundaries, and held to any given totals."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np

from cohortcast.core.fits import Texts
from cohortcast.core.flags import joined
from cohortcast.core.paths import Paths, with_draw_count
from cohortcast.core.tidy import YEAR, Table, first_age, row_order
from cohortcast.models.base import ForecastRequest
from cohortcast.models.municipal.boundaries import FutureChanges
from cohortcast.models.municipal.by_age.given_totals import PLACE_TOTALS, KnownPaths, control_paths
from cohortcast.models.municipal.by_age.parameters import GivenFigures, MunicipalCohortFit
from cohortcast.models.municipal.by_age.trend import with_totals
from cohortcast.models.municipal.future_boundaries import FuturePlaces, Totals, future_places, mixtures_of
from cohortcast.stats.arrays import Bools, Floats, Ints, divide
from cohortcast.stats.fan import DRAWS

CENTRAL_RAKINGS = 30  # Chosen: places differ so little in their ages that far fewer reach the last digit


@dataclass(frozen=True, kw_only=True)
class Control:
    """Holds the control total at every step. A block is one of its keys, and so a set of the area's cells."""

    block_of: Ints  # (sex, age)
    paths: Floats  # (block, step, path)

    def sums(self, cells: Floats) -> Floats:
        """Sum (sex, age, ...) to (block, ...)."""
        sums = np.zeros((len(self.paths), *cells.shape[2:]))
        for cell in np.ndindex(self.block_of.shape):
            sums[self.block_of[cell]] += cells[cell]
        return sums


@dataclass(frozen=True, kw_only=True)
class PlaceTotals:
    """Holds the totals that the places are tied to."""

    central: Floats  # (place, step)
    upstream: Paths | None  # None if they are certain
    members: list[Ints]  # for each place, its keys' positions in that run's table
    path_rows: list[Ints]  # the same in its paths, where the places that a future change makes come last
    conversion: float
    years: Ints

    def draws(self, place: int) -> Floats:
        """Give one place's (step, draw)."""
        if self.upstream is None:
            return self.central[place, :, np.newaxis].repeat(DRAWS, axis=1)
        paths = self.upstream.of_keys(self.path_rows[place]).sum(axis=0)[np.isin(self.upstream.years, self.years)]
        return np.asarray(self.conversion * np.maximum(with_draw_count(paths, DRAWS)[:, 1:], 0.0))


@dataclass(frozen=True, kw_only=True)
class CentralPath:
    """Holds the places that there will be, in the order of their codes."""

    places: Table
    origins: Ints  # for each, the row in the fit of itself or of its main giver
    flags: Texts
    years: Ints
    people: Floats  # (place, sex, age, step)
    control: Control | None
    place_totals: PlaceTotals | None

    @classmethod
    def of(cls, fit: MunicipalCohortFit, request: ForecastRequest) -> Self:
        """Project the places to the horizon."""
        known = None
        if fit.control_total is not None:
            known = control_paths(fit.control_total, fit.control_total_parts, fit.timeline, request)
        reach = request.horizon if known is None else int(known.steps[-1])
        places = places_to_come(fit.by_place.keys, fit.base.sum(axis=(1, 2)), fit.boundary_changes)
        people, is_changed = _on_future_boundaries(_own_path(fit, reach), fit, places)

        control = None
        if fit.control_total is not None and known is not None:
            control = _control(fit, fit.control_total, known, people.sum(axis=0), request.horizon)
        people = people[..., : request.horizon]
        place_totals = _place_totals(fit, request)
        if place_totals is not None:
            people = _tied(people, place_totals.central, fit.groups.starts)
        if control is not None:
            people = _scaled(people, control, keeps_totals=place_totals is not None)

        raised = {
            "boundary_change_ahead": is_changed,
            "scaled_to_control": np.array(control is not None or place_totals is not None),
        }
        return cls(
            places=places.keys,
            origins=places.origins,
            flags=joined(raised, fit.by_place.flags[places.origins]),
            years=fit.timeline.future(request.horizon),
            people=people,
            control=control,
            place_totals=place_totals,
        )

    @cached_property
    def totals(self) -> Floats:
        """These are the places' totals, as (place, step)."""
        return sum_of_cells(np.moveaxis(self.people, 0, 2))


def sum_of_cells(cells: Floats) -> Floats:
    """Sum (sex, age, ...) one cell after another, so that the last digit does not depend on the other axes."""
    total = np.zeros(cells.shape[2:])
    for cell in np.ndindex(cells.shape[:2]):
        total += cells[cell]
    return total


def places_to_come(today: Table, last_totals: Floats, changes: FutureChanges | None) -> FuturePlaces:
    """List today's places and the new ones, in the order of their codes."""
    if changes is None:
        everyone = np.arange(len(today))
        return FuturePlaces(keys=today, row_of={}, origins=everyone, is_new=everyone < 0)
    places = future_places(today, last_totals, changes.changes)
    order = row_order(places.keys.with_columns({YEAR: np.zeros(len(places.keys), dtype=np.int64)}))
    position = np.argsort(order)
    return FuturePlaces(
        keys=places.keys.take(order),
        row_of={code: int(position[row]) for code, row in places.row_of.items()},
        origins=places.origins[order],
        is_new=places.is_new[order],
    )


def _own_path(fit: MunicipalCohortFit, steps: int) -> Floats:
    """Project today's places. Figures that are given for them, or for the area's ages, take the trend's place."""
    has_control_by_age = fit.control_total is not None and len(set(fit.control_total.keys["age"])) > 1
    by_step = fit.projector().steps(with_trend=not has_control_by_age and fit.place_totals is None)
    behind = (fit.timeline.last_year - fit.design.base_year) // fit.timeline.step
    people = np.empty((*fit.base.shape, steps))
    for step, cells in enumerate(islice(by_step, behind, behind + steps)):
        people[..., step] = cells
    return people


def _on_future_boundaries(people: Floats, fit: MunicipalCohortFit, places: FuturePlaces) -> tuple[Floats, Bools]:
    """Move people as the future changes say, with the ages of their old place, and mark the places concerned."""
    is_changed = np.zeros(len(places.origins), dtype=bool)
    if fit.boundary_changes is None:
        return people, is_changed
    years = fit.timeline.future(people.shape[-1])
    # The mixtures are worked out by the rows of the places to come, of which today's are a part.
    moved = people[places.origins]
    today = Totals(years, fit.base.sum(axis=(1, 2))[places.origins], sum_of_cells(np.moveaxis(moved, 0, 2)))
    in_place = FuturePlaces(places.keys, places.row_of, np.arange(len(moved)), places.is_new)
    for row, mixture in mixtures_of(today, in_place, fit.boundary_changes.changes).items():
        moved[row] = sum(weights * people[places.origins[origin]] for origin, weights in mixture.items())
        is_changed[row] = True
    return moved, is_changed


def _control(fit: MunicipalCohortFit, figures: GivenFigures, known: KnownPaths, area: Floats, horizon: int) -> Control:
    """Fill in the steps that the control total lacks, along its ratio to the places' own sum, which starts at 1."""
    labels = list(dict.fromkeys(figures.keys["age"]))
    group = np.searchsorted([first_age(label) for label in labels], fit.groups.starts, side="right") - 1
    sex = np.arange(len(area))[:, np.newaxis] * ("sex" in figures.keys)
    control = Control(block_of=sex * len(labels) + group, paths=known.paths)
    own = control.sums(area)[..., np.newaxis]

    steps = np.append(0, known.steps)
    ratios = divide(known.paths, own[:, known.steps - 1], 1.0)
    ratios = np.concatenate([np.ones_like(ratios[:, :1]), ratios], axis=1)
    paths = np.empty((len(own), horizon, known.paths.shape[2]))
    for step in range(1, horizon + 1):
        after = int(np.searchsorted(steps, step))
        if steps[after] == step:
            paths[:, step - 1] = known.paths[:, after - 1]
        else:
            part = (step - steps[after - 1]) / (steps[after] - steps[after - 1])
            paths[:, step - 1] = own[:, step - 1] * ((1 - part) * ratios[:, after - 1] + part * ratios[:, after])
    return Control(block_of=control.block_of, paths=paths)


def _place_totals(fit: MunicipalCohortFit, request: ForecastRequest) -> PlaceTotals | None:
    figures = fit.place_totals
    if figures is None:
        return None
    years = fit.timeline.future(request.horizon)
    conversion = float(figures.conversion[0, 0])
    parts = fit.place_totals_parts
    if parts is None:
        if len(figures.year) < request.horizon:
            PLACE_TOTALS.refuse(f"it ends after {len(figures.year)} steps")
        central = figures.population[:, : request.horizon]
        return PlaceTotals(central=central, upstream=None, members=[], path_rows=[], conversion=conversion, years=years)

    paths = request.upstream[PLACE_TOTALS.name].paths(int(years[-1]), DRAWS)
    if not np.isin(years, paths.years).all():
        PLACE_TOTALS.refuse(f"it ends after {np.isin(years, paths.years).sum()} steps")
    members = np.split(parts.path_row, np.flatnonzero(np.diff(parts.row)) + 1)
    in_table_order = row_order(paths.keys.with_columns({YEAR: np.zeros(len(paths.keys), dtype=np.int64)}))
    path_rows = [in_table_order[rows] for rows in members]
    centre = paths.centre[:, np.isin(paths.years, years)]
    central = conversion * np.array([centre[rows].sum(axis=0) for rows in path_rows])
    return PlaceTotals(
        central=central, upstream=paths, members=members, path_rows=path_rows, conversion=conversion, years=years
    )


def _tied(people: Floats, totals: Floats, starts: Ints) -> Floats:
    """Bring the places to their totals. One that has nobody of its own gets the area's ages."""
    tied = np.empty_like(people)
    for step in range(people.shape[-1]):
        cells = people[..., step].copy()
        cells[cells.sum(axis=(1, 2)) == 0] = cells.sum(axis=0)
        tied[..., step] = with_totals(cells, totals[:, step], starts)
    return tied


def _scaled(people: Floats, control: Control, *, keeps_totals: bool) -> Floats:
    """Scale each block to the control total. With `keeps_totals`, the places keep their shares of it too."""
    scaled = np.empty_like(people)
    for step in range(people.shape[-1]):
        cells = people[..., step].copy()
        wanted = control.paths[:, step, 0]
        # A block with nobody in it is shared out as all people are.
        is_empty = (control.sums(cells.sum(axis=0)) == 0)[control.block_of]
        totals = cells.sum(axis=(1, 2), keepdims=True)
        cells = np.where(is_empty, totals * np.finfo(float).eps, cells)
        totals = totals * divide(wanted.sum(), totals.sum(keepdims=True), 0.0)
        for _ in range(CENTRAL_RAKINGS if keeps_totals else 0):
            cells *= divide(wanted, control.sums(cells.sum(axis=0)), 0.0)[control.block_of]
            cells *= divide(totals, cells.sum(axis=(1, 2), keepdims=True), 0.0)
        scaled[..., step] = cells * divide(wanted, control.sums(cells.sum(axis=0)), 0.0)[control.block_of]
    return scaled
