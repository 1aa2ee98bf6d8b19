"""One step of a cohort-component projection, and the Leslie matrix behind it.

Arrays are (sex, age, draw). Age groups are as wide as a step, the last is open, and the first sex bears the children.
"""

from typing import NamedTuple

import numpy as np

from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.life_table import LifeTables


class Step(NamedTuple):
    people: Floats
    births: Floats  # (draw), as are the next two
    deaths: Floats
    migration: Floats


def years_to_live(life: LifeTables, rates: Floats, ages: Ints) -> Floats:
    """T(x) for a radix of 1, at ages that start a group or lie in the open one, whose rate holds throughout."""
    group = np.searchsorted(life.starts, ages, side="right") - 1
    return np.asarray(life.columns(rates)["Tx"][group] * np.exp(-rates[-1] * (ages - life.starts[group])[:, None]))


def survival_ratios(to_live: Floats, width: int) -> Floats:
    """Into each group: from birth, from the group before, and for the open group from the last two together."""
    lived = to_live[:-1] - to_live[1:]
    ratios = [lived[:1] / width, divide(lived[1:], lived[:-1], 0.0), divide(to_live[-1:], to_live[-2:-1], 0.0)]
    return np.concatenate(ratios).clip(0, 1)


def advance(people: Floats, survival: Floats, fertility: Floats, migration: Floats, shares: Floats, width: int) -> Step:
    """`fertility` is (age, draw), and `shares` are the sexes' of all births.

    Migrants are counted by their age at the step's end, and no more can leave than are there.
    """
    entering = np.concatenate([np.zeros_like(people[:, :1]), people[:, :-1]], axis=1)
    entering[:, -1] += people[:, -1]
    parents = (people[0] + np.maximum(entering[0] * survival[0] + migration[0], 0.0)) / 2
    entering[:, 0] = shares[:, None] * width * _total(fertility[1:] * parents[1:])
    survivors = entering * survival
    moved = np.maximum(migration, -survivors)
    return Step(survivors + moved, _total(entering[:, 0]), _total(entering - survivors), _total(moved))


def _total(cells: Floats) -> Floats:
    return np.asarray(cells.reshape(-1, cells.shape[-1]).sum(axis=0))


def leslie_matrix(survival: Floats, fertility: Floats, share: float, width: int) -> Floats:
    """For the sex that bears the children, up to the end of childbearing (Saboia's eq. 2.3)."""
    size = min(int(np.flatnonzero(fertility).max(initial=0)) + 1, len(survival) - 1)
    matrix = np.diag(survival[1:size], k=-1)
    matrix[0] = share * survival[0] * width * (fertility[:size] + fertility[1 : size + 1] * survival[1 : size + 1]) / 2
    return matrix


def leading_eigenvalues(matrix: Floats, count: int) -> np.ndarray:
    """The real one that gives the growth comes first, even where others are as large."""
    values = np.linalg.eigvals(matrix).astype(complex)
    return values[np.lexsort([-values.imag, -values.real.round(12), -np.abs(values).round(12)])][:count]
