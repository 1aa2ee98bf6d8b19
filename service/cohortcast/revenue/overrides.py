"""Lays an edition's overrides over a model's figures for places.

An override fixes one figure, and scales the place's later ones by the same factor. It lasts until the next override
or a census, and goes with the people that a boundary change moves.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.fits import Texts
from cohortcast.core.flags import joined
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.tidy import FLAGS, YEAR, Table
from cohortcast.models.municipal.boundaries import Change, places_in, transfers
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast_schemas import Override

EXAMPLE_CODES = 3  # Chosen: enough to show how the codes are written


@dataclass(frozen=True, kw_only=True)
class PlaceGrid:
    """Locates each row of a table of places in a matrix (place, year). A place may lack some of the years."""

    row_of: Mapping[str, int]  # by code
    years: Ints
    place_of_row: Ints
    step_of_row: Ints

    @classmethod
    def of(cls, table: Table) -> Self:
        """Number the places and years of a table whose first key is the place."""
        codes = table[table.keys[0]][table.key_starts()]
        years = np.unique(table[YEAR])
        return cls(
            row_of={code: row for row, code in enumerate(codes)},
            years=years,
            place_of_row=table.key_numbers(),
            step_of_row=np.searchsorted(years, table[YEAR]),
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_of), len(self.years)

    def matrix(self, column: NDArray[Any], absent: float | bool) -> NDArray[Any]:
        """Lay one of the table's columns out, with `absent` where a place has no row."""
        matrix = np.full(self.shape, absent)
        matrix[self.place_of_row, self.step_of_row] = column
        return matrix

    def column(self, matrix: NDArray[Any]) -> NDArray[Any]:
        """Pick the cells of a matrix that the table has rows for, in the table's order."""
        return np.asarray(matrix[self.place_of_row, self.step_of_row])


@dataclass(frozen=True, kw_only=True)
class Overlay:
    """Turns each modelled figure into figure * factor + fixed. The arrays are (place, year)."""

    grid: PlaceGrid
    factor: Floats
    fixed: Floats
    reasons: Texts  # of the overrides, and None elsewhere
    follows: Bools  # whether an override in an earlier year scaled the figure

    @classmethod
    def of(cls, places: Table, overrides: Sequence[Override], changes: Sequence[Change]) -> Self:
        """Work out, year by year, what the overrides do to a forecast table of places."""
        grid = PlaceGrid.of(places)
        modelled = grid.matrix(places[FORECAST], absent=np.nan)
        is_census = grid.matrix(places["model_used"] == "census", absent=False)
        overrides_of = _checked_by_year(overrides, grid)
        overlay = cls(
            grid=grid,
            factor=np.ones(grid.shape),
            fixed=np.zeros(grid.shape),
            reasons=np.full(grid.shape, None),
            follows=np.zeros(grid.shape, dtype=bool),
        )

        carried = _Carried(len(grid.row_of))
        for step, year in enumerate(grid.years):
            if carried.follows.any():
                due = [change for change in changes if grid.years[step - 1] < change.year <= year]
                carried.follow_changes(due, grid.row_of, modelled[:, step - 1])
            carried.end(is_census[:, step])
            overlay.factor[:, step] = carried.factor
            overlay.fixed[:, step] = carried.fixed
            overlay.follows[:, step] = carried.follows

            for override in overrides_of[year]:
                row = grid.row_of[override.place]
                if override.population and not modelled[row, step]:
                    _refuse_before_founding(override, changes)
                overlay.factor[row, step] = 0.0
                overlay.fixed[row, step] = override.population
                overlay.reasons[row, step] = override.reason
                overlay.follows[row, step] = False
                carried.begin(row, modelled=modelled[row, step], published=override.population)
        return overlay

    @property
    def flags(self) -> dict[str, Bools]:
        """These are the flags that the overrides raise."""
        return {"overridden": self.reasons.astype(bool), "follows_override": self.follows}

    @cached_property
    def is_altered(self) -> Bools:
        """This tells whether each figure is overridden, or follows an override."""
        return np.asarray(self.reasons.astype(bool) | self.follows)

    @property
    def alters_year(self) -> Bools:
        """This is (year,): whether any figure of the year is altered."""
        return np.asarray(self.is_altered.any(axis=0))

    def on_table(self, places: Table) -> Table:
        """Give the published table, which keeps the model's figure beside its own."""
        factor = self.grid.column(self.factor)
        fixed = self.grid.column(self.fixed)
        reasons = self.grid.column(self.reasons)
        columns = {}
        for name in places.values:
            if name == FORECAST or name.startswith(("lower_", "upper_")):
                # A fixed figure replaces even one that is missing.
                columns[name] = np.where(factor == 0, 0.0, places[name] * factor) + fixed
        raised = {code: self.grid.column(mask) for code, mask in self.flags.items()}
        published = places.with_columns({**columns, FLAGS: joined(raised, places[FLAGS])})
        return published.beside({"model_forecast": places[FORECAST], "override_reason": reasons})

    def on_draws(self, draws: Floats, rows: Ints) -> Floats:
        """Apply the overrides to the `draws` (place, step, draw) of the places at `rows`."""
        steps = draws.shape[1]
        return draws * self.factor[rows, :steps, np.newaxis] + self.fixed[rows, :steps, np.newaxis]


class _Carried:
    """Holds, for each place, what earlier overrides carry into the year at hand."""

    def __init__(self, place_count: int) -> None:
        self.factor = np.ones(place_count)
        self.fixed = np.zeros(place_count)
        self.follows = np.zeros(place_count, dtype=bool)

    def begin(self, row: int, *, modelled: float, published: float) -> None:
        """Keep a place's published figures in this ratio to the model's. Where the model has nobody, hold them."""
        if modelled > 0:
            self.factor[row] = published / modelled
            self.fixed[row] = 0.0
        else:
            self.factor[row] = 0.0
            self.fixed[row] = published
        self.follows[row] = True

    def end(self, rows: Bools) -> None:
        """Return these places to the model's figures."""
        self.factor[rows] = 1.0
        self.fixed[rows] = 0.0
        self.follows[rows] = False

    def follow_changes(self, changes: Sequence[Change], row_of: Mapping[str, int], modelled_before: Floats) -> None:
        """Let the people that overrides won or lost move with one step's boundary changes."""
        if not changes:
            return
        modelled = _on_new_boundaries(modelled_before, changes, row_of)
        published = _on_new_boundaries(modelled_before * self.factor + self.fixed, changes, row_of)
        for code in places_in(changes).intersection(row_of):
            row = row_of[code]
            if self.follows[row] or published[row] != modelled[row]:
                self.begin(row, modelled=modelled[row], published=published[row])


def _checked_by_year(overrides: Sequence[Override], grid: PlaceGrid) -> Mapping[int, list[Override]]:
    """Group the overrides by year, and refuse one of a figure that the run lacks."""
    has_row = grid.matrix(np.ones(len(grid.place_of_row), dtype=bool), absent=False)
    by_year = defaultdict(list)
    for override in overrides:
        is_known_place = override.place in grid.row_of
        years = grid.years[has_row[grid.row_of[override.place]]] if is_known_place else grid.years
        if not is_known_place or override.year not in years:
            raise Invalid(
                "unknown_year" if is_known_place else "unknown_place",
                f"The run has no figure for {override.place} in {override.year} to override. Its years are "
                f"{listing(years)}, and its places {listing(grid.row_of, EXAMPLE_CODES)}.",
            )
        by_year[override.year].append(override)
    return by_year


def _refuse_before_founding(override: Override, changes: Sequence[Change]) -> None:
    """Refuse to give people to an empty place that a later change would give them to again."""
    for change in changes:
        if change.taker == override.place and change.year > override.year:
            raise Invalid(
                "override_conflict",
                f"{override.place} has no people before the change {change}, which would bring them "
                "again. Move that change to the earlier year, and run again.",
            )


def _on_new_boundaries(people: Floats, changes: Sequence[Change], row_of: Mapping[str, int]) -> Floats:
    """Move `people` (place,) as these changes do. A share of a place that was emptied moves nobody."""
    people = people.copy()
    for _, changes_of_year in groupby(changes, lambda change: change.year):
        before = people.copy()
        effective = [change for change in changes_of_year if not _is_share_of_nobody(change, row_of, before)]
        try:
            moves = transfers(effective, row_of, before)
        except Invalid as refusal:
            cause = f"The overrides leave a place too few people for a later boundary change. {refusal.detail}"
            raise Invalid("override_conflict", cause) from None
        for move in moves:
            people[move.target] += move.factor * before[move.source]
    return np.maximum(people, 0.0)


def _is_share_of_nobody(change: Change, row_of: Mapping[str, int], people: Floats) -> bool:
    return change.is_by_share and change.giver in row_of and not people[row_of[change.giver]]
