"""Fits every key of a panel, each at its own order. Keys that share an order are fitted together, as one array."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from cohortcast.models.arima import terms
from cohortcast.models.arima.regressors import Regressors
from cohortcast.models.arima.roots import Roots, roots_of
from cohortcast.models.base import Progress
from cohortcast.stats.arima.diagnostics import largest_inverse_root, ljung_box
from cohortcast.stats.arima.estimation import ArimaFit, Order, fit_arima
from cohortcast.stats.arima.selection import Candidate, choose_orders
from cohortcast.stats.arrays import Bools, Floats, Ints, count_gaps
from cohortcast.stats.transforms import TRANSFORMS
from cohortcast_schemas import ArimaOptions

RANDOM_WALK = Order(p=0, d=1, q=0)
ON_UNIT_CIRCLE = 0.9999  # Chosen: an inverse root this large differs from 1 only by where the search stopped

# Work is counted in units of one year of a model with no ARMA terms.
WORK_BETWEEN_REPORTS = 4_000_000  # Chosen: large batches are fast, but a run is cancelled only between two
WORK_OF_AUTO = 400  # Chosen: a rough cost of trying every candidate
WORK_EXPONENT = 4  # Chosen: a rough power of the number of terms by which the search's cost grows


class PanelResults:
    """The results of every key, filled in as groups of keys are fitted. An array with no shape given is (key,).

    A key that gets no usable fit keeps the values set here: it is a random walk, with no statistics.
    """

    def __init__(self, key_count: int, year_count: int, regression_terms: list[str]) -> None:
        self.regression_terms = regression_terms
        self.is_fitted = np.zeros(key_count, dtype=bool)
        self.p = np.full(key_count, RANDOM_WALK.p)
        self.d = np.full(key_count, RANDOM_WALK.d)
        self.q = np.full(key_count, RANDOM_WALK.q)
        self.sigma = np.full(key_count, np.nan)
        self.observations = np.zeros(key_count, dtype=np.int64)
        self.degrees_of_freedom = np.zeros(key_count, dtype=np.int64)

        self.loglik = np.full(key_count, np.nan)
        self.aicc = np.full(key_count, np.nan)
        self.ljung_box = np.full(key_count, np.nan)
        self.ljung_box_lags = np.full(key_count, np.nan)
        self.ljung_box_p = np.full(key_count, np.nan)
        self.converged = np.zeros(key_count, dtype=bool)
        self.ma_unit_root = np.zeros(key_count, dtype=bool)
        self.is_exact = np.zeros(key_count, dtype=bool)
        self.lacks_a_term = np.zeros(key_count, dtype=bool)  # one that the key's years cannot identify
        self.one_step_errors = np.full((key_count, year_count), np.nan)  # (key, year), on the model's scale

        self.roots: list[Roots] = []
        self._coefficients: dict[str, Floats] = defaultdict(lambda: np.full(key_count, np.nan))

    def record(self, group: Ints, fit: ArimaFit, candidate: Candidate, options: ArimaOptions) -> None:
        """Take in the usable fits among those of the keys at the positions `group`."""
        order = fit.order
        ar = fit.arma[:, : order.p]
        ma = fit.arma[:, order.p :]
        is_exact = fit.sum_of_squares == 0
        has_likelihood = is_exact | np.isfinite(fit.loglik)
        usable = has_likelihood & (largest_inverse_root(ar) < 1)
        rows = group[usable]

        self.is_fitted[rows] = True
        self.p[rows] = order.p
        self.d[rows] = order.d
        self.q[rows] = order.q
        self.sigma[rows] = fit.sigma[usable]
        self.observations[rows] = fit.observations[usable]
        self.degrees_of_freedom[rows] = (fit.observations - fit.estimated)[usable]
        self._record_coefficients(rows, usable, fit, candidate, options)

        test = ljung_box(fit.residuals, order.p + order.q)
        self.loglik[rows] = fit.loglik[usable]
        self.aicc[rows] = fit.aicc[usable]
        self.ljung_box[rows] = test.statistic[usable]
        self.ljung_box_lags[rows] = test.lags[usable]
        self.ljung_box_p[rows] = test.p_value[usable]
        self.converged[rows] = fit.converged[usable]
        self.ma_unit_root[rows] = largest_inverse_root(-ma[usable]) >= ON_UNIT_CIRCLE
        self.is_exact[rows] = is_exact[usable]
        self.one_step_errors[rows] = fit.one_step_errors[usable]
        self.roots.append(roots_of(rows, ar[usable], ma[usable]))

    def coefficients(self) -> dict[str, Floats]:
        """Give a column for each term that any key has, followed by one for its standard error."""
        widest = Order(p=int(self.p.max()), d=0, q=int(self.q.max()))
        columns = {}
        for term in terms.arma_terms(widest) + self.regression_terms:
            for name in (term, terms.standard_error_of(term)):
                columns[name] = self._coefficients[name]
        return columns

    def _record_coefficients(
        self, rows: Ints, usable: Bools, fit: ArimaFit, candidate: Candidate, options: ArimaOptions
    ) -> None:
        estimates = np.hstack([fit.arma, fit.regression])[usable]
        standard_errors = np.hstack([fit.arma_errors, fit.regression_errors])[usable]
        for column, term in enumerate(terms.arma_terms(fit.order) + self.regression_terms):
            if term in options.fixed:
                self._coefficients[term][rows] = options.fixed[term]
            elif term != terms.CONSTANT or candidate.constant:
                self._coefficients[term][rows] = estimates[:, column]
                self._coefficients[terms.standard_error_of(term)][rows] = standard_errors[:, column]
                self.lacks_a_term[rows] |= np.isnan(estimates[:, column])


def transformed(values: Floats, wanted: Bools, options: ArimaOptions) -> Floats:
    """Take the wanted rows of `values` (key, year) to the model's scale. The others, which may not fit it, are NaN."""
    only_wanted = np.where(wanted[:, np.newaxis], values, np.nan)
    return TRANSFORMS[options.transform].forward(only_wanted)


def fit_keys(
    values: Floats, tried: Bools, years: Ints, regressors: Regressors, options: ArimaOptions, progress: Progress
) -> PanelResults:
    """Fit the rows of `values` (key, year) that `tried` marks."""
    results = PanelResults(len(values), len(years), terms.regression_terms(options, regressors))
    rows = np.flatnonzero(tried)
    if not len(rows):
        return results

    y = transformed(values, tried, options)
    batch_size = _batch_size(y[rows], options)
    for start in range(0, len(rows), batch_size):
        progress(start / len(rows))
        batch = rows[start : start + batch_size]
        for candidate, group in _groups_by_model(y, batch, years, regressors, options).items():
            regression = terms.regression(options, candidate, years, regressors.take(group))
            fixed = terms.fixed_values(options.fixed, terms.arma_terms(candidate.order))
            fit = fit_arima(y[group] - regression.offset, regression.design, candidate.order, fixed)
            results.record(group, _in_own_units(fit, regression.sizes), candidate, options)
    return results


def _in_own_units(fit: ArimaFit, sizes: Floats) -> ArimaFit:
    """Undo the division of the design's rows by their sizes."""
    return replace(fit, regression=fit.regression / sizes, regression_variance=fit.regression_variance / sizes**2)


def _batch_size(y: Floats, options: ArimaOptions) -> int:
    """Count the keys that are fitted between two reports of progress."""
    stated = terms.stated_candidate(options)
    if stated is None:
        work_per_year = WORK_OF_AUTO
    else:
        work_per_year = (1 + stated.order.p + stated.order.q) ** WORK_EXPONENT
    mean_gaps = int(count_gaps(y).mean())
    work_per_key = work_per_year * y.shape[1] * (1 + mean_gaps)
    return max(1, WORK_BETWEEN_REPORTS // int(work_per_key))


def _groups_by_model(
    y: Floats, rows: Ints, years: Ints, regressors: Regressors, options: ArimaOptions
) -> dict[Candidate, Ints]:
    """Sort the keys at `rows` by their model, which is the stated one or else the one chosen for each."""
    stated = terms.stated_candidate(options)
    if stated is not None:
        return {stated: rows}

    plain = Candidate(order=Order(p=0, d=0, q=0), constant=False)
    regression = terms.regression(options, plain, years, regressors.take(rows))
    design = regression.design[..., 1:, :]  # each candidate brings its own row for the constant
    constant = None if options.constant == "auto" else options.constant
    chosen = choose_orders(
        y[rows] - regression.offset, design, constant, mean_must_show=options.intervals == "averaged"
    )

    groups = defaultdict(list)
    for row, candidate in zip(rows, chosen, strict=True):
        groups[candidate].append(row)
    return {candidate: np.array(group) for candidate, group in groups.items()}
