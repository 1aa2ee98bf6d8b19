"""Sums places into the tables `parents` and `total`, whose bounds come from the places' joint draws."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cohortcast.core.forecast_tables import forecast_table
from cohortcast.core.keyed_tables import NO_KEYS, key_count
from cohortcast.core.paths import Paths, PathsByKey, sum_in_order
from cohortcast.core.tidy import Table, texts
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.intervals import Bands

MODEL_USED = "sum"


@dataclass(frozen=True)
class Parents:
    """Groups the places by their parent."""

    keys: Table
    members: list[Ints]  # for each parent, the rows of its places


def parent_paths(places: Paths) -> Paths:
    """Sum the paths by parent. Places with none are summed under a null parent, so that the parents add up."""
    parents = parents_of(places.keys)

    def draw(rows: Ints) -> Floats:
        return np.stack([places.summed(parents.members[row])[:, 1:] for row in rows])

    central = np.stack([sum_in_order(places.centre[members]) for members in parents.members])
    return PathsByKey(keys=parents.keys, years=places.years, central=central, draw=draw)


def total_paths(places: Paths) -> Paths:
    """Sum the paths of all the places, parent by parent as `sum_tables` does."""
    parents = parent_paths(places)

    def draw(rows: Ints) -> Floats:
        total = np.zeros(())
        for parent in range(len(parents.keys)):
            total = total + parents.draws(np.array([parent]))
        return total[rows]

    return PathsByKey(keys=NO_KEYS, years=places.years, central=sum_in_order(places.centre)[np.newaxis], draw=draw)


def sum_tables(places: Paths, levels: Sequence[int], total_bounds: Bands | None = None) -> dict[str, Table]:
    """Make `total`, and `parents` if the places have any. Each place is drawn once for both.

    `total_bounds` takes the place of the bounds that the draws would give the total.
    """
    parents = parent_paths(places)
    parent_bands = []
    total_draws = np.zeros(())
    for parent in range(len(parents.keys)):
        row = np.array([parent])
        draws = parents.draws(row)
        parent_bands.append(Bands.from_draws(parents.centre[row], draws, levels))
        total_draws = total_draws + draws

    total = Bands.from_draws(sum_in_order(places.centre)[np.newaxis], total_draws, levels)
    if total_bounds is not None:
        # The places' sum may differ from the control's centre in its last digit, and must lie within the bounds.
        lower = np.minimum(total_bounds.lower, total.centre)
        upper = np.maximum(total_bounds.upper, total.centre)
        total = replace(total, lower=lower, upper=upper)

    tables = {}
    if "parent" in places.keys:
        tables["parents"] = forecast_table(parents.keys, places.years, Bands.stack(parent_bands), MODEL_USED)
    tables["total"] = forecast_table(NO_KEYS, places.years, total, MODEL_USED)
    return tables


def parents_of(places: Table) -> Parents:
    """Group the places. Those with no parent come last, under a null one."""
    labels = places.arrays.get("parent", [None] * key_count(places))
    rows_of = defaultdict(list)
    for row, parent in enumerate(labels):
        rows_of[parent].append(row)
    null_last = sorted(rows_of, key=lambda parent: (parent is None, parent))
    return Parents(
        keys=Table.of({"parent": texts(null_last)}, keys=["parent"]),
        members=[np.array(rows_of[parent]) for parent in null_last],
    )
