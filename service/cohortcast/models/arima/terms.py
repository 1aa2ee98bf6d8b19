"""Names the terms of an ARIMA model, builds their regressors, and counts the years that they need."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cohortcast.models.arima.regressors import Regressors
from cohortcast.stats.arima.estimation import Order, joined_designs
from cohortcast.stats.arima.selection import Candidate, with_constant
from cohortcast.stats.arrays import Floats, Ints
from cohortcast_schemas import ArimaOptions

CONSTANT = "constant"  # the name of the term

FEWEST_DEGREES_OF_FREEDOM = 2  # Chosen: with one, Student's t has no mean, and its bounds are of no use
FEWEST_YEARS_FOR_AUTO = 4  # Chosen: a difference and a drift then leave those two degrees of freedom


class Regression(NamedTuple):
    """The constant, the regressors and the interventions, split into what is estimated and what is fixed.

    With regressors, which may differ from key to key, each array has a first axis for the keys.
    """

    design: Floats  # (term, year); a term that is not estimated has a row of zeros
    offset: Floats  # (year,): the sum of the fixed terms
    sizes: Floats  # (term,): what each row of the design was divided by


def stated_candidate(options: ArimaOptions) -> Candidate | None:
    """Give the model that the options state, or None if it is to be chosen for each key."""
    if options.order == "auto":
        return None
    return Candidate(order=Order(*options.order), constant=options.constant is True)


def ar_terms(order: Order) -> list[str]:
    """Name the AR coefficients: ar1, ar2 and so on."""
    return [f"ar{lag}" for lag in range(1, order.p + 1)]


def ma_terms(order: Order) -> list[str]:
    """Name the MA coefficients: ma1, ma2 and so on."""
    return [f"ma{lag}" for lag in range(1, order.q + 1)]


def arma_terms(order: Order) -> list[str]:
    """Name the AR and then the MA coefficients."""
    return ar_terms(order) + ma_terms(order)


def regression_terms(options: ArimaOptions, regressors: Regressors) -> list[str]:
    """Name the constant, the regressors and the interventions, in the order of the design's rows."""
    return [CONSTANT, *regressors.terms, *(intervention.term for intervention in options.named_interventions)]


def standard_error_of(term: str) -> str:
    """Name the column that holds a term's standard error."""
    return f"{term}_se"


def empty_coefficients(terms: Sequence[str], key_count: int) -> dict[str, Floats]:
    """Make a column of NaN for each term, followed by one for its standard error."""
    columns = {}
    for term in terms:
        columns[term] = np.full(key_count, np.nan)
        columns[standard_error_of(term)] = np.full(key_count, np.nan)
    return columns


def fixed_values(fixed: Mapping[str, float], terms: Sequence[str]) -> Floats:
    """Give the value at which each term is fixed, or NaN for a term that is free."""
    return np.array([fixed.get(term, np.nan) for term in terms])


def intervention_rows(options: ArimaOptions, years: Ints) -> Floats:
    """Build (intervention, year), which is 1 in the year of a pulse, and from the year of a step on."""
    rows = np.zeros((len(options.named_interventions), len(years)))
    for row, intervention in enumerate(options.named_interventions):
        if intervention.kind == "pulse":
            rows[row] = years == intervention.year
        else:
            rows[row] = years >= intervention.year
    return rows


def regression(options: ArimaOptions, candidate: Candidate, years: Ints, regressors: Regressors) -> Regression:
    """Build the regression of one model for these years, and for the keys that `regressors` is of."""
    rows = intervention_rows(options, years)
    sizes = np.ones(1 + len(rows))
    if regressors.terms:
        sizes = np.pad(regressors.sizes, ((0, 0), (1, len(rows))), constant_values=1.0)
        rows = joined_designs(regressors.values, rows)
    every_term = with_constant(rows, candidate)
    fixed = fixed_values(options.fixed, regression_terms(options, regressors))[:, np.newaxis]
    return Regression(
        design=np.where(np.isnan(fixed), every_term / sizes[..., np.newaxis], 0.0),
        offset=(np.nan_to_num(fixed) * every_term).sum(axis=-2),
        sizes=sizes,
    )


def years_needed(options: ArimaOptions, regressor_count: int) -> int:
    """Count the years that leave enough degrees of freedom after differencing and estimating."""
    estimated = regressor_count + len(options.named_interventions) - len(options.fixed)
    candidate = stated_candidate(options)
    if candidate is None:
        return FEWEST_YEARS_FOR_AUTO + estimated

    order = candidate.order
    estimated += order.p + order.q
    if candidate.constant:
        estimated += 1
    # Even fixed AR terms need more differenced values than they have lags.
    return order.d + max(estimated + FEWEST_DEGREES_OF_FREEDOM, order.p + 1)
