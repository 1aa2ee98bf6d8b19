"""The tables `parents` and `total`: sums of the places, with bounds from joint draws."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from cohortcast.core.forecast_tables import forecast_table
from cohortcast.core.keyed_tables import NO_KEYS
from cohortcast.core.tidy import Table, texts
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.intervals import Bands

# Gives (place, step, draw) for the places at these positions.
Paths = Callable[[Ints], Floats]
PLACES_AT_ONCE = 16


def batches(rows: Ints) -> list[Ints]:
    return [rows[start : start + PLACES_AT_ONCE] for start in range(0, len(rows), PLACES_AT_ONCE)]


def sum_tables(places: Table, years: Ints, centre: Floats, paths: Paths, levels: Sequence[int]) -> dict[str, Table]:
    """Places with no parent are summed under a null parent, so that the parents add up to the total."""
    members = defaultdict(list)
    for row, parent in enumerate(places["parent"] if "parent" in places else [None] * len(centre)):
        members[parent].append(row)
    parents = sorted(members, key=lambda parent: (parent is None, parent))

    parts, total_draws = [], np.zeros(())
    for parent in parents:
        rows = np.array(members[parent])
        draws = sum((paths(batch).sum(axis=0) for batch in batches(rows)), np.zeros(()))
        parts.append(Bands.from_draws(_sum(centre[rows]), draws[None], levels))
        total_draws = total_draws + draws

    tables = {}
    if "parent" in places:
        keys = Table.of({"parent": texts(parents)}, keys=["parent"])
        tables["parents"] = forecast_table(keys, years, Bands.stack(parts), "sum")
    total = Bands.from_draws(_sum(centre), total_draws[None], levels)
    return tables | {"total": forecast_table(NO_KEYS, years, total, "sum")}


def _sum(centre: Floats) -> Floats:
    # `sum` would pair its terms differently for a horizon of 1, and so change the last digit.
    return np.cumsum(centre, axis=0)[-1:]
