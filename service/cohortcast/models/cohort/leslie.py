"""One step of a cohort-component projection, and the Leslie matrix behind it.

The equations are numbered as on the model's page. Arrays are (sex, age, path). Age groups are as wide as a step, the
last is open, and the first sex bears the children.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.life_table import LifeTables

EIGENVALUE_DIGITS = 12  # Chosen: eigenvalues that differ by less are equally large but for rounding


class Step(NamedTuple):
    """The people at the end of a step, and the components of their change."""

    people: Floats  # (sex, age, path)
    births: Floats  # (path,)
    deaths: Floats  # (path,)
    migration: Floats  # (path,)
    cohort_deaths: Floats  # (sex, age, path), by the age that would have been reached at the step's end


class AtAges(NamedTuple):
    """Two columns of a life table with a radix of 1, as (age, path)."""

    tx: Floats  # the person-years lived above each age
    lx: Floats  # those who reach it


def life_table_at(life: LifeTables, rates: Floats, ages: Ints) -> AtAges:
    """Compute T(x) and l(x).

    Each of `ages` starts one of the life table's groups, or lies in its open group, whose rate holds throughout.
    """
    group = np.searchsorted(life.starts, ages, side="right") - 1
    years_into_open_group = (ages - life.starts[group])[:, np.newaxis]
    columns = life.columns(rates)
    surviving = np.exp(-rates[-1] * years_into_open_group)
    return AtAges(tx=columns["Tx"][group] * surviving, lx=columns["lx"][group] * surviving)


def survival_ratios(tx: Floats, width: int) -> Floats:
    """Compute equation 1 from T(x): the share of those who enter each group in a step that is alive at its end."""
    person_years = tx[:-1] - tx[1:]  # L(x), for the closed groups
    from_birth = person_years[:1] / width
    from_group_before = divide(person_years[1:], person_years[:-1], 0.0)
    into_open_group = divide(tx[-1:], tx[-2:-1], 0.0)
    return np.concatenate([from_birth, from_group_before, into_open_group]).clip(0, 1)


def dying_in_own_group(table: AtAges, width: int) -> Floats:
    """Give the share of each closed group's people who die before they reach the next: 1 - n l(x + n) / L(x)."""
    person_years = table.tx[:-1] - table.tx[1:]
    return 1 - divide(width * table.lx[1:], person_years, 0.0).clip(0, 1)


def deaths_by_age(step: Step, people_before: Floats, dying_early: Floats) -> Floats:
    """Split each cohort's deaths between the group that it left and the one that it entered."""
    early = np.minimum(people_before[:, :-1] * dying_early, step.cohort_deaths[:, 1:])
    deaths = step.cohort_deaths.copy()
    deaths[:, 1:] -= early
    deaths[:, :-1] += early
    return deaths


def moved_up(people: Floats) -> Floats:
    """Compute equation 2: each group moves up by one, and the open group keeps its own people too."""
    entering = np.concatenate([np.zeros_like(people[:, :1]), people[:, :-1]], axis=1)
    entering[:, -1] += people[:, -1]
    return entering


def advance(
    people: Floats, survival: Floats, fertility: Floats, migration: Floats, shares_of_births: Floats, width: int
) -> Step:
    """Carry a population one step forward. `fertility` is (age, path), and `shares_of_births` is by sex."""
    entering = moved_up(people)

    # Equation 3: births come from the mean of the women at the step's start and end.
    women_at_end = np.maximum(entering[0] * survival[0] + migration[0], 0.0)
    mean_women = (people[0] + women_at_end) / 2
    yearly_births = _total(fertility[1:] * mean_women[1:])
    entering[:, 0] = shares_of_births[:, np.newaxis] * width * yearly_births

    # Equation 4: migrants are added at the end, and no more leave than are there.
    survivors = entering * survival
    moved = np.maximum(migration, -survivors)
    return Step(
        people=survivors + moved,
        births=_total(entering[:, 0]),
        deaths=_total(entering - survivors),
        migration=_total(moved),
        cohort_deaths=entering - survivors,
    )


def _total(cells: Floats) -> Floats:
    """Sum over every axis but that of the paths."""
    return np.asarray(cells.reshape(-1, cells.shape[-1]).sum(axis=0))


def leslie_matrix(survival: Floats, fertility: Floats, share_of_births: float, width: int) -> Floats:
    """Build the matrix for the sex that bears the children, up to the end of childbearing (Saboia, eq. 2.3)."""
    last_fertile_group = int(np.flatnonzero(fertility).max(initial=0))
    size = min(last_fertile_group + 1, len(survival) - 1)
    matrix = np.diag(survival[1:size], k=-1)
    at_start_and_end = fertility[:size] + fertility[1 : size + 1] * survival[1 : size + 1]
    matrix[0] = share_of_births * survival[0] * width * at_start_and_end / 2
    return matrix


def leading_eigenvalues(matrix: Floats, count: int) -> NDArray[np.complex128]:
    """Find the largest eigenvalues. The real one that gives the growth comes first, even where others are as large."""
    values = np.linalg.eigvals(matrix).astype(complex)
    modulus = np.abs(values).round(EIGENVALUE_DIGITS)
    real_part = values.real.round(EIGENVALUE_DIGITS)
    order = np.lexsort([-values.imag, -real_part, -modulus])
    return np.asarray(values[order][:count])
