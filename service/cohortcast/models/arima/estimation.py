"""Fit every key of a panel, each at its own order, and gather the results by column."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cohortcast.models.arima import terms
from cohortcast.models.base import Progress
from cohortcast.stats.arima.diagnostics import inverse_roots, largest_inverse_root, ljung_box
from cohortcast.stats.arima.estimation import ArimaFit, Order, fit_arima
from cohortcast.stats.arima.selection import Candidate, choose_orders
from cohortcast.stats.arrays import Bools, Floats, Ints, count_gaps
from cohortcast_schemas import ArimaOptions

WORK_BETWEEN_REPORTS = 4_000_000
ON_UNIT_CIRCLE = 0.9999


@dataclass
class Results:
    """Columns with an entry for each key of the panel, NaN where the key has none."""

    size: int
    columns: dict[str, Floats] = field(default_factory=dict)
    roots: list[tuple[Ints, NDArray[np.str_], NDArray[np.complex128]]] = field(default_factory=list)

    def put(self, rows: Ints, columns: Mapping[str, Floats | Ints | Bools | float]) -> None:
        for name, values in columns.items():
            self[name][rows] = values

    def __getitem__(self, name: str) -> Floats:
        if name not in self.columns:
            self.columns[name] = np.full(self.size, np.nan)
        return self.columns[name]


def fit_keys(values: Floats, rows: Ints, years: Ints, options: ArimaOptions, progress: Progress) -> Results:
    """`values` holds the keys at `rows` on the model's scale; its other rows are not read."""
    results = Results(len(values))
    stated = terms.stated_candidate(options)
    effort = 400 if stated is None else (1 + stated.order.p + stated.order.q) ** 4
    effort *= len(years) * (1 + int(count_gaps(values[rows]).mean()) if len(rows) else 1)
    batch_size = max(1, WORK_BETWEEN_REPORTS // effort)
    for start in range(0, len(rows), batch_size):
        progress(start / len(rows))
        batch = rows[start : start + batch_size]
        groups = _choose(values, batch, years, options) if stated is None else {stated: batch}
        for candidate, group in groups.items():
            design, offset = terms.regressors(options, candidate, years)
            fixed = terms.fixed_values(options, terms.arma_terms(candidate.order))
            fit = fit_arima(values[group] - offset, design, candidate.order, fixed)
            _record(results, group, fit, candidate, options)
    return results


def _choose(values: Floats, rows: Ints, years: Ints, options: ArimaOptions) -> dict[Candidate, Ints]:
    design, offset = terms.regressors(options, Candidate(Order(0, 0, 0), False), years)
    constant = None if options.constant == "auto" else options.constant
    groups = defaultdict(list)
    for row, candidate in zip(rows, choose_orders(values[rows] - offset, design[1:], constant), strict=True):
        groups[candidate].append(row)
    return {candidate: np.array(group) for candidate, group in groups.items()}


def _record(results: Results, rows: Ints, fit: ArimaFit, candidate: Candidate, options: ArimaOptions) -> None:
    p, d, q = fit.order
    names = terms.arma_terms(fit.order) + terms.regression_terms(options)
    estimates = np.hstack([fit.arma, fit.regression])
    errors = np.hstack([fit.arma_errors, fit.regression_errors])
    dropped = np.zeros(len(rows), dtype=bool)
    for name, estimate, error in zip(names, estimates.T, errors.T, strict=True):
        if name in options.fixed:
            results.put(rows, {name: options.fixed[name]})
        elif name != "constant" or candidate.constant:
            results.put(rows, {name: estimate, f"{name}_se": error})
            dropped |= np.isnan(estimate)

    exact = fit.sum_of_squares == 0
    usable = (exact | np.isfinite(fit.loglik)) & (largest_inverse_root(fit.arma[:, :p]) < 1)
    for side, coefficients in (("ar", fit.arma[:, :p]), ("ma", -fit.arma[:, p:])):
        if coefficients.size:
            roots = inverse_roots(coefficients[usable])
            results.roots.append((rows[usable].repeat(roots.shape[1]), np.full(roots.size, side), roots.ravel()))
    statistic, lags, p_value = ljung_box(fit.residuals, p + q)
    results.put(
        rows,
        {
            "p": p,
            "d": d,
            "q": q,
            "sigma": fit.sigma,
            "observations": fit.observations,
            "degrees_of_freedom": fit.observations - fit.estimated,
            "loglik": fit.loglik,
            "aicc": fit.aicc,
            "ljung_box": statistic,
            "ljung_box_lags": lags,
            "ljung_box_p": p_value,
            "converged": fit.converged,
            "ma_unit_root": largest_inverse_root(-fit.arma[:, p:]) >= ON_UNIT_CIRCLE,
            "usable": usable,
            "exact": exact,
            "dropped": dropped,
        },
    )
