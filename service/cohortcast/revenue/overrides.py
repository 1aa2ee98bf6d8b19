"""Any model's forecast for places with joint draws, and the overrides that an edition lays over it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.flags import joined
from cohortcast.core.tidy import FLAGS, YEAR, Table, texts
from cohortcast.models.municipal.boundaries import Change, transfers
from cohortcast.models.municipal.history import BREAKDOWNS
from cohortcast.models.municipal.sums import Paths
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast_schemas import Override


def is_by_place(table: Table) -> bool:
    """Whether the first key names a place, and the others add nothing to it."""
    if not table.keys or table.keys[0] in BREAKDOWNS or "forecast" not in table:
        return False
    starts = table.key_starts()
    return len(set(table[table.keys[0]][starts])) == len(starts) and len(table) == len(starts) * len(set(table[YEAR]))


@dataclass(frozen=True)
class Overlay:
    """By place and year: a figure becomes figure * factor + fixed."""

    factor: Floats
    fixed: Floats
    reasons: NDArray[np.object_]
    follows: Bools

    @classmethod
    def of(cls, places: Table, overrides: Sequence[Override], changes: Sequence[Change]) -> Self:
        """An override lasts until the next one or a census, and goes with the people that a boundary change moves."""
        rows = {code: row for row, code in enumerate(places[places.keys[0]][places.key_starts()])}
        central, years = places["forecast"].reshape(len(rows), -1), np.unique(places[YEAR])
        for override in overrides:
            if override.place not in rows or override.year not in years:
                raise Invalid(
                    "unknown_year" if override.place in rows else "unknown_place",
                    f"The run has no figure for {override.place} in {override.year} to override. Its years are "
                    f"{listing(years)}, and its places {listing(rows, 3)}.",
                )
        own = cls(
            np.ones(central.shape), np.zeros(central.shape), np.full(central.shape, None), np.zeros(central.shape, bool)
        )
        is_census = (places["model_used"] == "census").reshape(central.shape)
        factor, fixed, follows = np.ones(len(rows)), np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)

        def carry(row: int, modelled: float, published: float) -> None:
            factor[row], fixed[row] = (published / modelled, 0.0) if modelled > 0 else (0.0, published)
            follows[row] = True

        for step, year in enumerate(years):
            if follows.any() and (due := [change for change in changes if years[step - 1] < change.year <= year]):
                modelled = _after(due, rows, central[:, step - 1])
                published = _after(due, rows, central[:, step - 1] * factor + fixed)
                for row in {rows[code] for change in due for code in (change.giver, change.taker) if code in rows}:
                    if follows[row] or published[row] != modelled[row]:
                        carry(row, modelled[row], published[row])
            counted = is_census[:, step]
            factor[counted], fixed[counted], follows[counted] = 1.0, 0.0, False
            own.factor[:, step], own.fixed[:, step], own.follows[:, step] = factor, fixed, follows
            for override in (override for override in overrides if override.year == year):
                row, founding = (
                    rows[override.place],
                    [c for c in changes if c.taker == override.place and c.year > year],
                )
                if founding and override.population and not central[row, step]:
                    raise Invalid(
                        "override_conflict",
                        f"{override.place} has no people before the change {founding[0]}, which would bring them "
                        "again. Move that change to the earlier year, and run again.",
                    )
                own.factor[row, step], own.fixed[row, step] = 0.0, override.population
                own.reasons[row, step], own.follows[row, step] = override.reason, False
                carry(row, central[row, step], override.population)
        return own

    def on_figures(self, figures: Floats) -> Floats:
        return np.where(self.factor.ravel() == 0, 0.0, figures * self.factor.ravel()) + self.fixed.ravel()

    def on_table(self, places: Table) -> Table:
        bounds = [name for name in places.values if name == "forecast" or name.startswith(("lower_", "upper_"))]
        reasons = texts(self.reasons.ravel())
        flags = joined({"overridden": reasons.astype(bool), "follows_override": self.follows.ravel()}, places[FLAGS])
        changed = {name: self.on_figures(places[name]) for name in bounds} | {FLAGS: flags}
        published = replace(places, arrays={**places.arrays, **changed})
        return published.beside({"model_forecast": places["forecast"], "override_reason": reasons})

    def on_paths(self, paths: Paths) -> Paths:
        def overridden(rows: Ints) -> Floats:
            drawn = paths(rows)
            return drawn * self.factor[rows, : drawn.shape[1], None] + self.fixed[rows, : drawn.shape[1], None]

        return overridden


def _after(changes: list[Change], rows: dict[str, int], people: Floats) -> Floats:
    """`people` on the boundaries that these changes leave."""
    people = people.copy()
    for _, group in groupby(changes, lambda change: change.year):
        before = people.copy()
        try:
            moves = transfers(
                [c for c in group if np.isnan(c.share) or c.giver not in rows or before[rows[c.giver]]], rows, before
            )
        except Invalid as refusal:
            cause = f"The overrides leave a place too few people for a later boundary change. {refusal.detail}"
            raise Invalid("override_conflict", cause) from None
        for source, target, share in moves:
            people[target] += share * before[source]
    return np.maximum(people, 0.0)
