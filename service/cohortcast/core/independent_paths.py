"""Sample paths for a model that fits each key on its own, and says nothing of how the keys move together."""

from collections.abc import Callable

import numpy as np

from cohortcast.core.paths import PathsByKey
from cohortcast.core.tidy import Table
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.joint_shocks import student_stretches

# Takes a key's position, a generator and a count, and gives that many normal errors as (step, draw).
Errors = Callable[[int, np.random.Generator, int], Floats]
# Takes figures (key, step, ...) on the model's scale and their keys' positions, and gives them on the table's.
Back = Callable[[Floats, Ints], Floats]


def independent_paths(
    keys: Table,
    years: Ints,
    centre: Floats,
    *,
    errors: Errors,
    degrees_of_freedom: Floats,
    back: Back,
    seed: int,
    draws: int,
) -> PathsByKey:
    """Draw each key around `centre` (key, step) with Student's tails. The second half mirrors the first."""
    pairs = draws // 2

    def draw_one(row: int) -> Floats:
        random = np.random.default_rng([seed, row])
        stretch = student_stretches(degrees_of_freedom[[row]], random, pairs)
        half = stretch * errors(row, random, pairs)
        return np.asarray(centre[row, :, np.newaxis] + np.hstack([half, -half]))

    def draw(rows: Ints) -> Floats:
        return back(np.stack([draw_one(row) for row in rows.tolist()]), rows)

    return PathsByKey(keys=keys, years=years, central=back(centre, np.arange(len(centre))), draw=draw)
