"""Fit Saboia's candidates to one series of births, and choose among them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortcast.models.arima.terms import arma_terms
from cohortcast.stats.arima.conditional import Conditional, box_pierce, fit_anchored, fit_locally
from cohortcast.stats.arima.diagnostics import inverse_roots
from cohortcast.stats.arima.estimation import Order
from cohortcast.stats.arrays import Floats
from cohortcast_schemas import BirthsArimaOptions

# His Table 1, for Norwegian girls.
PRINTED = {
    Order(4, 1, 1): Conditional(np.array([0.91, 0.28, -0.16, -0.16]), np.array([-0.89])),
    Order(3, 1, 2): Conditional(np.array([1.40, -0.27, -0.21]), np.array([-1.36, 0.44])),
}
GENERATION = (15, 45)  # the periods, in years, that can be one
ANCHORED_TERMS = 3
SPARE_YEARS = 3
SIGNIFICANT = 0.05


def orders(options: BirthsArimaOptions) -> list[Order]:
    return [Order(*options.order)] if options.order else list(PRINTED)


def years_needed(options: BirthsArimaOptions) -> int:
    if options.method == "anchored":
        return 1 + 4 + ANCHORED_TERMS + SPARE_YEARS
    return max(1 + 2 * p + q + SPARE_YEARS for p, _, q in orders(options))


@dataclass(frozen=True)
class Candidate:
    method: str
    model: Conditional
    errors: Floats
    residuals: Floats
    terms: int
    step: int
    set_aside: str | None = None

    @property
    def freedom(self) -> int:
        return len(self.residuals) - self.terms

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.residuals @ self.residuals / self.freedom))

    @cached_property
    def portmanteau(self) -> tuple[float, int, float]:
        return box_pierce(self.residuals, self.terms)

    @cached_property
    def generation(self) -> tuple[float, str]:
        """The period of the strongest pair of complex AR roots; or NaN, and why there is none."""
        roots = inverse_roots(self.model.ar[None])[0]
        if not (roots.imag > 0).any():
            return np.nan, "The AR roots are real, so there is no cycle."
        period = 2 * np.pi * self.step / np.angle(roots[roots.imag > 0][0])
        if not GENERATION[0] <= period <= GENERATION[1]:
            return np.nan, f"The strongest cycle lasts {period:.1f} years, outside {GENERATION[0]} to {GENERATION[1]}."
        return period, "Estimated from the AR roots."

    def summary(self, options: BirthsArimaOptions) -> dict[str, object]:
        given = options.generation_length, "An input: the option generation_length."
        length, note = given if self.method == "anchored" else self.generation
        return {
            "method": self.method,
            "p": len(self.model.ar),
            "d": 1,
            "q": len(self.model.ma),
            "sigma": self.sigma,
            **dict(zip(("box_pierce", "box_pierce_df", "box_pierce_p"), self.portmanteau, strict=True)),
            "generation_length": float(length),
            "generation_note": note,
        }


def fit_candidates(births: Floats, step: int, options: BirthsArimaOptions) -> list[Candidate]:
    """Best first. The anchored fit is added where least squares leaves nothing that can be used."""
    changes, candidates = np.diff(births), []
    for order in orders(options) if options.method == "least_squares" else []:
        fixed = np.array([options.fixed.get(term, np.nan) for term in arma_terms(order)])
        start = PRINTED.get(order, Conditional(np.zeros(order.p), np.zeros(order.q)))
        model, errors, converged = fit_locally(changes, start, fixed)
        reason = (
            "on_boundary" if model.on_boundary and np.isnan(fixed).any() else None if converged else "not_converged"
        )
        residuals = model.residuals(changes).clip(-1e100, 1e100)
        candidates.append(Candidate("least_squares", model, errors, residuals, len(fixed), step, reason))
    if all(candidate.set_aside for candidate in candidates) and len(changes) > 4 + ANCHORED_TERMS:
        anchored = fit_anchored(changes, options.cycle_modulus**step, options.generation_length / step)
        if anchored is not None:
            errors, residuals = np.full(5, np.nan), anchored.residuals(changes)
            candidates.append(Candidate("anchored", anchored, errors, residuals, ANCHORED_TERMS, step))
    return sorted(candidates, key=_rank)


def _rank(candidate: Candidate) -> tuple[bool, bool, int, bool, float]:
    """His criteria in his order: a generation's cycle, parsimony, the portmanteau test, narrow intervals."""
    lacks_cycle, lacks_fit = bool(np.isnan(candidate.generation[0])), bool(candidate.portmanteau[2] < SIGNIFICANT)
    return candidate.set_aside is not None, lacks_cycle, candidate.terms, lacks_fit, candidate.sigma
