"""`pca_var`: Bozik and Bell's principal components of log relative rates.

The shape g of `var_model.py` is

    g(x; scores(t)) = the sum over j of loading_j(x) score_j(t)

With W the diagonal matrix of the ages' weights, Y the matrix of log(rate / TFR) by age and year, and H the leading left
singular vectors of W^(1/2) Y, which is not centred:

    loadings = W^(-1/2) H,    scores = H' W^(1/2) Y

Source: Bozik and Bell (1987). `fit_shape` estimates these, and `log_shares` is g.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohortcast.core.errors import Invalid, counted
from cohortcast.core.fits import Record
from cohortcast.core.keyed_tables import unlabelled, with_ages
from cohortcast.core.tidy import Table
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.fertility.unusual_years import years_set_aside
from cohortcast.models.fertility.var import choose_terms, without_unusual_years
from cohortcast.models.fertility.var_estimation import LOG_TFR, Shape, age_weights
from cohortcast.models.fertility.var_fit import FertilityByAge
from cohortcast.models.fertility.var_model import VarModel
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast_schemas import PcaVarOptions

USUAL_COMPONENTS = 4  # Bozik and Bell (1987)
MOST_COMPONENTS = 12  # Bozik and Bell (1987): the most that they compare, and the option's limit
COMPARED_COMPONENTS = (4, 8, 12)  # Bozik and Bell (1987), Table 1
UNIVARIATE_LAGS = 2  # Bozik and Bell (1987), Table 1: an ARIMA(2,1,0) for each age
FEWEST_YEARS_FOR_TWO_LAGS = 10  # Chosen: with fewer, that ARIMA gets one lag
USUAL_LAGS = 2  # Chosen: few enough for the choice of terms to be steady
SPARE_YEARS = 2  # Chosen: the degrees of freedom that the largest equation must keep
NEGLIGIBLE_ERROR = 1e-12  # Chosen: an error this small is rounding, and gives no ratio


class Term(NamedTuple):
    """A coefficient of the VAR. Variable 0 is log TFR, and variable j is score j."""

    equation: int
    lag: int
    variable: int


# Bozik and Bell (1987). Their row for score 3 is illegible in the copy at hand, and is taken to hold its own lag alone.
PAPER_TERMS = [
    Term(equation=0, lag=1, variable=0),
    Term(equation=0, lag=3, variable=0),
    Term(equation=1, lag=1, variable=1),
    Term(equation=2, lag=1, variable=0),
    Term(equation=2, lag=1, variable=1),
    Term(equation=2, lag=1, variable=2),
    Term(equation=2, lag=2, variable=2),
    Term(equation=3, lag=1, variable=3),
    Term(equation=4, lag=1, variable=0),
    Term(equation=4, lag=1, variable=3),
    Term(equation=4, lag=1, variable=4),
]


@dataclass(frozen=True, kw_only=True)
class Approximation(Record):
    """The paper's Table 1, with a row for each age and each number of components."""

    keys: Table
    components: Ints
    error: Floats  # the root mean square error of the log share
    univariate_error: Floats  # that of forecasting the age's log share a year ahead, on its own
    ratio: Floats


class PcaVar(VarModel[PcaVarOptions]):
    """Principal components of the age pattern, forecast together with the TFR."""

    name = "pca_var"
    summary = "Fertility rates by age from a few principal components, forecast together with the TFR."
    source = "Bozik and Bell (1987), Forecasting Age Specific Fertility Using Principal Components."
    example = {"series": "example-fertility", "inputs": {"population": "example-population"}, "horizon": 10}
    options_type = PcaVarOptions

    def settle_size(self, surfaces: list[Surface], options: PcaVarOptions) -> PcaVarOptions:
        years = min(len(surface.years) - years_set_aside(surface, options).effects for surface in surfaces)
        ages = min(len(surface.values) for surface in surfaces)
        listed = _listed_terms(options) or []
        highest_score = max((max(term.equation, term.variable) for term in listed), default=0)
        longest_lag = max((term.lag for term in listed), default=1)

        lags = options.lags or _usual_lags(options, years, longest_lag)
        largest = _most_components(options, years, lags, at_most=min(ages - 1, MOST_COMPONENTS))
        usual = min(USUAL_COMPONENTS, max(largest, 1))
        components = options.components or max(highest_score, usual)

        if highest_score > components or longest_lag > lags:
            raise Invalid(
                "unsuitable_options",
                f"These restrictions need {counted(highest_score, 'component')} and {counted(longest_lag, 'lag')}, or "
                'more. Raise `components` and `lags`, or set "restrictions": "auto".',
            )
        if components >= ages:
            raise Invalid("too_few_ages", f"{ages} ages allow {ages - 1} components at most. Lower `components`.")
        if components > largest:
            raise _too_few_years(options, years, components, lags)
        return options.model_copy(update={"components": components, "lags": lags})

    def fit_shape(self, surface: Surface, log_shares: Floats, options: PcaVarOptions) -> Shape:
        assert options.components is not None
        root_weights = np.sqrt(age_weights(surface, options))[:, np.newaxis]
        weighted = root_weights * log_shares
        has_a_part = surface.has_data & ~years_set_aside(surface, options).is_pulse
        vectors = np.linalg.svd(weighted[:, has_a_part], full_matrices=False)[0]
        # The sign of a singular vector is arbitrary, so its largest entry is made positive.
        largest_entries = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
        vectors *= np.sign(largest_entries)

        loadings = vectors / root_weights
        scores = vectors.T @ weighted
        used = range(options.components)
        return Shape(
            indexes={f"score{j + 1}": scores[j] for j in used},
            fitted=loadings[:, used] @ scores[used],
            loadings={f"loading{j + 1}": loadings[:, j] for j in used},
            diagnostics={"approximation": _approximation(surface, log_shares, loadings, scores, options).to_table()},
        )

    def log_shares(self, by_age: FertilityByAge, indexes: Floats, options: PcaVarOptions) -> Floats:
        loadings = np.column_stack(list(by_age.loadings.values()))
        return np.asarray(loadings @ indexes)

    def free_terms(self, levels: Floats, options: PcaVarOptions) -> Bools:
        assert options.lags is not None
        if options.restrictions == "auto":
            return choose_terms(levels, options.lags)
        size = levels.shape[1]
        listed = _listed_terms(options)
        if listed is None:
            return np.ones((size, options.lags, size), dtype=bool)
        free = np.zeros((size, options.lags, size), dtype=bool)
        for term in listed:
            free[term.equation, term.lag - 1, term.variable] = True
        return free

    def estimates_jointly(self, options: PcaVarOptions) -> bool:
        return options.joint


def _listed_terms(options: PcaVarOptions) -> list[Term] | None:
    """Give the terms that the restrictions name, or None if any may be estimated."""
    if options.restrictions == "paper":
        return PAPER_TERMS
    if not isinstance(options.restrictions, list):
        return None
    return [
        Term(equation=_position_of(term.equation), lag=term.lag, variable=_position_of(term.variable))
        for term in options.restrictions
    ]


def _position_of(variable: str) -> int:
    return 0 if variable == LOG_TFR else int(variable.removeprefix("score"))


def _years_needed(options: PcaVarOptions, components: int, lags: int) -> int:
    """Count the years for a VAR of this size: one for the difference, the lags, the terms, and some to spare."""
    listed = _listed_terms(options)
    if listed is None:
        most_terms = (components + 1) * lags
    else:
        equations = [term.equation for term in listed]
        most_terms = max((equations.count(equation) for equation in equations), default=0)
    needed = 1 + lags + most_terms + SPARE_YEARS
    if options.joint:
        needed += components  # the shocks' covariance must have an inverse
    return needed


def _usual_lags(options: PcaVarOptions, years: int, longest_listed: int) -> int:
    """Choose the lags: the longest that is listed, or else the usual number if the years allow it."""
    if _listed_terms(options) is not None:
        return longest_listed
    if _years_needed(options, options.components or USUAL_COMPONENTS, USUAL_LAGS) <= years:
        return USUAL_LAGS
    return 1


def _most_components(options: PcaVarOptions, years: int, lags: int, at_most: int) -> int:
    """Find the most components that these years allow, which may be none."""
    allowed = [size for size in range(1, at_most + 1) if _years_needed(options, size, lags) <= years]
    return max(allowed, default=0)


def _too_few_years(options: PcaVarOptions, years: int, components: int, lags: int) -> Invalid:
    """Make the refusal of a VAR that is too large, with a size that would do."""
    with_one_lag = _most_components(options, years, lags=1, at_most=components)
    remedy = 'Add years, or set "restrictions": "auto" with fewer components'
    if with_one_lag and _listed_terms(options) is None:
        remedy = f"These years fit {counted(with_one_lag, 'component')} with 1 lag"
    found = f"{years} were found"
    if options.named_interventions:
        found += " beside those that the interventions use up"
    return Invalid(
        "too_few_years",
        f"Too few years: a VAR of {counted(components, 'component')} and {counted(lags, 'lag')} needs "
        f"{_years_needed(options, components, lags)}, and {found}. {remedy}.",
    )


def _approximation(
    surface: Surface, log_shares: Floats, loadings: Floats, scores: Floats, options: PcaVarOptions
) -> Approximation:
    """Set each age's error of approximation against that of forecasting it a year ahead."""
    set_aside = years_set_aside(surface, options)
    unusual = set_aside.is_unusual
    wanted = {options.components or 1, *COMPARED_COMPONENTS}
    sizes = np.array(sorted(size for size in wanted if size <= len(scores)))
    errors_by_size = []
    for size in sizes:
        residuals = log_shares - loadings[:, :size] @ scores[:size]
        errors_by_size.append(np.sqrt((residuals[:, ~unusual] ** 2).mean(axis=1)))
    errors = np.column_stack(errors_by_size).ravel()

    lags = UNIVARIATE_LAGS if (~unusual).sum() >= FEWEST_YEARS_FOR_TWO_LAGS else 1
    own_lags = np.ones(lags, dtype=bool)
    univariate_by_age = [without_unusual_years(series, set_aside, own_lags).residual_rms for series in log_shares]
    univariate_errors = np.repeat(univariate_by_age, len(sizes))

    labels = surface.groups.labels[surface.modelled]
    return Approximation(
        keys=with_ages(unlabelled(surface.key), np.repeat(labels, len(sizes))),
        components=np.tile(sizes, len(labels)),
        error=errors,
        univariate_error=univariate_errors,
        ratio=errors / np.where(univariate_errors > NEGLIGIBLE_ERROR, univariate_errors, np.nan),
    )
