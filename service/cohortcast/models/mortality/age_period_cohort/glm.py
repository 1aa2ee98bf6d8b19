"""Maximises the likelihood of a structure, with statsmodels' GLM. This module is slow to import, so import it late.

Each constrained effect is written in a basis that meets its constraints, so the design has full rank.

`rh` is not linear, since b1 multiplies k1. Around the current b and k it is nearly so,

    a + (b + db) k' + g  ~  a + b k' + db k + g

and one step of that GLM is a step of Gauss-Newton. The steps start from the fit without g, which is Lee-Carter's.
Often they never end: the likelihood keeps rising as k and g take on ever larger trends that offset each other. The fit
is then made again with no trend in g, which is the approximate constraint of Hunt and Villegas (2015).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from cohortcast.models.base import Progress
from cohortcast.models.mortality.age_period_cohort.cells import Cells
from cohortcast.models.mortality.age_period_cohort.structures import Structure
from cohortcast.stats.arrays import Floats, Ints

TOLERANCE = 1e-9  # Chosen: a step that moves no cell's predictor by more has reached the maximum
MOST_NEWTON_STEPS = 25  # Chosen: R's limit for a GLM, which takes about 4 steps
MOST_BILINEAR_STEPS = 60  # Chosen: three times what England and Wales takes
START_TOLERANCE = 1e-3  # Chosen: the fit without g is only a start
MOST_HALVINGS = 20  # Chosen: a step a million times too long points nowhere
DEVIANCE_ROUNDING = 1e-10  # Chosen: a rise of the deviance by this share is rounding error
SMALLEST_EIGENVALUE = 1e-12  # Chosen: of the design's scaled cross-products; below it, effects cannot be told apart


class Unidentified(Exception):
    """The cells cannot tell the effects apart."""


@dataclass(frozen=True, kw_only=True)
class Effects:
    """The terms of the predictor, over the ages, years and cohorts that are fitted. An absent one is 0."""

    ax: Floats  # (age,)
    bx: Floats  # (age, index)
    kt: Floats  # (index, year)
    gc: Floats  # (cohort,)

    def predictor(self, cells: Cells) -> Floats:
        """Add up the terms in each cell that has weight."""
        by_age_and_year = self.ax[:, np.newaxis] + self.bx @ self.kt
        return np.asarray(by_age_and_year[cells.age_of_cell, cells.year_of_cell] + self.gc[cells.cohort_of_cell])

    def moved(self, step: "Effects", share: float) -> "Effects":
        """Add a share of a step to every effect."""
        return Effects(
            ax=self.ax + share * step.ax,
            bx=self.bx + share * step.bx,
            kt=self.kt + share * step.kt,
            gc=self.gc + share * step.gc,
        )


class Maximum(NamedTuple):
    """Where the search ended."""

    effects: Effects
    parameters: int  # that are free
    converged: bool
    is_constrained: bool = False  # whether `rh` was fitted again with no trend in g

    @property
    def is_as_asked(self) -> bool:
        """This tells whether the maximum of the structure itself was reached."""
        return self.converged and not self.is_constrained


class _FullRankGLM(GLM):  # type: ignore[misc]
    """A GLM that takes its design to have full rank. Finding the rank would take longer than the fit."""

    def initialize(self) -> None:
        self.wnobs = self.exog.shape[0]
        self.df_model = self.exog.shape[1] - 1
        self.df_resid = self.exog.shape[0] - self.exog.shape[1]


@dataclass(frozen=True, kw_only=True)
class _Design:
    """The ways in which the effects may move. Each basis is (value, coefficient), and has no columns if none may."""

    cells: Cells
    around: Effects
    ax_basis: Floats
    b1_basis: Floats
    kt_basis: Floats
    gc_basis: Floats

    @classmethod
    def of(cls, cells: Cells, structure: Structure, around: Effects) -> "_Design":
        """Make the bases that keep the constraints. b1 keeps its length until the search has ended."""
        age_count = len(cells.ages)
        no_ages = np.zeros((age_count, 0))
        gc_basis = np.zeros((len(around.gc), 0))
        if structure.has_cohort_effect:
            gc_basis = _free_of_powers(cells.fitted_cohorts, structure.cohort_constraints)
        return cls(
            cells=cells,
            around=around,
            ax_basis=np.eye(age_count) if structure.has_age_effect else no_ages,
            b1_basis=linalg.null_space(around.bx.T) if structure.is_bilinear else no_ages,
            kt_basis=_free_of_powers(cells.fitted_years, int(structure.has_age_effect)),
            gc_basis=gc_basis,
        )

    def matrix(self) -> Floats:
        """Give the derivatives of the predictor, as (cell, coefficient)."""
        age = self.cells.age_of_cell
        year = self.cells.year_of_cell
        of_ax = self.ax_basis[age]
        of_b1 = self.b1_basis[age] * self.around.kt[0, year, np.newaxis]
        of_gc = self.gc_basis[self.cells.cohort_of_cell]
        of_kt = [self.kt_basis[year] * response[age, np.newaxis] for response in self.around.bx.T]
        return np.hstack([of_ax, of_b1, of_gc, *of_kt])

    def step(self, coefficients: Floats) -> Effects:
        """Turn coefficients, in the order of `matrix`, into moves of the effects."""
        ends = np.cumsum([basis.shape[1] for basis in (self.ax_basis, self.b1_basis, self.gc_basis)])
        of_ax, of_b1, of_gc, of_kt = np.split(coefficients, ends)
        bx = np.zeros_like(self.around.bx)
        bx[:, 0] = self.b1_basis @ of_b1
        return Effects(
            ax=self.ax_basis @ of_ax,
            bx=bx,
            kt=of_kt.reshape(len(self.around.kt), -1) @ self.kt_basis.T,
            gc=self.gc_basis @ of_gc,
        )


def _free_of_powers(years: Ints, powers: int) -> Floats:
    """Make a basis for the series over these years that have no part in the first powers of the year."""
    if not powers:
        return np.eye(len(years))
    standardised = (years - years.mean()) / years.std()
    return np.asarray(linalg.null_space(np.vander(standardised, powers).T))


def maximise(cells: Cells, structure: Structure, progress: Progress) -> Maximum:
    """Fit a structure, or raise `Unidentified`."""
    if structure.is_bilinear:
        return _maximise_bilinear(cells, structure, progress)
    return _climb(cells, structure, _least_squares(cells, structure), MOST_NEWTON_STEPS, TOLERANCE, progress)


def _maximise_bilinear(cells: Cells, structure: Structure, progress: Progress) -> Maximum:
    """Fit `rh`, with no trend in g if it has no maximum otherwise. b1 then sums to 1."""
    start = _lee_carter(cells, structure, progress)
    found = _climb(cells, structure, start, MOST_BILINEAR_STEPS, TOLERANCE, lambda share: progress(share / 2))
    if not found.converged:
        return maximise_without_cohort_trend(cells, structure, lambda share: progress((1 + share) / 2))
    return _with_b1_summing_to_one(found)


def maximise_without_cohort_trend(cells: Cells, structure: Structure, progress: Progress) -> Maximum:
    """Fit `rh` under the constraint of Hunt and Villegas."""
    start = _lee_carter(cells, structure, progress)
    found = _climb(cells, replace(structure, cohort_constraints=2), start, MOST_BILINEAR_STEPS, TOLERANCE, progress)
    return _with_b1_summing_to_one(found._replace(is_constrained=True))


def _lee_carter(cells: Cells, structure: Structure, progress: Progress) -> Effects:
    """Fit `rh` roughly, without g."""
    without_g = replace(structure, cohort_constraints=0)
    start = _least_squares(cells, replace(without_g, is_bilinear=False))
    return _climb(cells, without_g, start, MOST_NEWTON_STEPS, START_TOLERANCE, lambda _: progress(0.0)).effects


def _with_b1_summing_to_one(found: Maximum) -> Maximum:
    total = found.effects.bx.sum()
    return found._replace(effects=replace(found.effects, bx=found.effects.bx / total, kt=found.effects.kt * total))


def _least_squares(cells: Cells, structure: Structure) -> Effects:
    """Fit a linear structure to the cells' own rates, weighted by their deaths."""
    nothing = Effects(
        ax=np.zeros(len(cells.ages)),
        bx=structure.responses(cells.ages),
        kt=np.zeros((structure.indexes, len(cells.fitted_years))),
        gc=np.zeros(len(cells.fitted_cohorts)),
    )
    design = _Design.of(cells, structure, nothing)
    root_weights = np.sqrt(cells.deaths + 1)
    weighted = design.matrix()
    weighted *= root_weights[:, np.newaxis]
    products = weighted.T @ weighted
    lengths = np.sqrt(np.diag(products))
    if not lengths.all() or np.linalg.eigvalsh(products / np.outer(lengths, lengths))[0] < SMALLEST_EIGENVALUE:
        raise Unidentified
    coefficients = np.linalg.solve(products, weighted.T @ (root_weights * cells.crude_predictor()))
    return nothing.moved(design.step(np.asarray(coefficients, dtype=float)), 1.0)


def _climb(
    cells: Cells, structure: Structure, effects: Effects, most_steps: int, tolerance: float, progress: Progress
) -> Maximum:
    """Take steps of the GLM until the predictor stands still. The caller may stop the run between any two."""
    for done in range(most_steps):
        progress(done / most_steps)
        design = _Design.of(cells, structure, effects)
        matrix = design.matrix()
        predictor = effects.predictor(cells)
        # A step towards an infinite effect overflows. It then lowers no deviance, and is not taken.
        with np.errstate(all="ignore"):
            coefficients = _glm_step(cells, matrix, predictor)
            better = _no_worse(cells, effects, design.step(coefficients))
        if better is None:
            break
        effects = better
        if np.abs(matrix @ coefficients).max() < tolerance:
            return Maximum(effects=effects, parameters=matrix.shape[1], converged=True)
    return Maximum(effects=effects, parameters=matrix.shape[1], converged=False)


def _glm_step(cells: Cells, matrix: Floats, predictor: Floats) -> Floats:
    """Take one Newton step from this predictor. The coefficients are NaN if there is none to take."""
    family = families.Poisson() if cells.link == "log" else families.Binomial()
    rates = cells.deaths / cells.at_risk
    model = _FullRankGLM(rates, matrix, family, offset=predictor, var_weights=cells.at_risk, hasconst=False)
    start = np.zeros(matrix.shape[1])
    try:
        return np.asarray(np.linalg.solve(-model.hessian(start, scale=1.0, observed=False), model.score(start, 1.0)))
    except np.linalg.LinAlgError:
        return np.full(len(start), np.nan)


def _no_worse(cells: Cells, effects: Effects, step: Effects) -> Effects | None:
    """Halve a step until it does not raise the deviance."""
    deviance = cells.deviance(effects.predictor(cells))
    limit = deviance + DEVIANCE_ROUNDING * (deviance + len(cells.deaths))
    for halvings in range(MOST_HALVINGS):
        moved = effects.moved(step, 0.5**halvings)
        if cells.deviance(moved.predictor(cells)) <= limit:
            return moved
    return None
