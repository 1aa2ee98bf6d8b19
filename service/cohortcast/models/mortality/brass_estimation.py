"""Estimate the parameters of `brass`. The equations' numbers are those at the head of `brass.py`."""

from dataclasses import dataclass

import numpy as np

from cohortcast.core.fits import Record
from cohortcast.core.keyed_tables import unlabelled
from cohortcast.core.tidy import Table
from cohortcast.models.mortality.brass_fit import (
    BrassByAge,
    BrassByPopulation,
    BrassByYear,
    BrassPopulation,
    DriftRegression,
    LineWalk,
)
from cohortcast.models.mortality.fitted_rates import WithFitted
from cohortcast.models.mortality.ordinary_years import OrdinarySurface
from cohortcast.models.mortality.residuals import fit_residuals
from cohortcast.models.mortality.survivorship import log_rates_of_lines, logits_of_rates, responses_to_line
from cohortcast.stats import brass
from cohortcast.stats.arrays import Floats
from cohortcast.stats.random_walk import changes
from cohortcast_schemas import BrassOptions

FEWEST_AGES = 4  # three logits give a line and a residual
OLDEST_FITTED = 100  # Chosen: logits beyond rest on a handful of people, and would steer the whole line


@dataclass(frozen=True, kw_only=True)
class GoodnessOfFit(Record):
    """One population's row of the diagnostics table `fit`."""

    keys: Table
    r_squared: float  # for mortality, the mean over the years' lines
    rmse: float  # of the log rates, or of the changes in the logits of proportions


def estimate_mortality(
    surface: OrdinarySurface, standard: Floats, options: BrassOptions
) -> WithFitted[BrassPopulation]:
    """Estimate equation 1 for each year, and then equation 2. `standard` has no entry for the first age."""
    life_tables = surface.life_tables
    logits = logits_of_rates(life_tables, np.exp(surface.values))
    ages_used = max(int((surface.starts[1:] <= OLDEST_FITTED).sum()), FEWEST_AGES - 1)
    regression = brass.relate(logits[:ages_used], standard[:ages_used])
    lines = regression.coefficients

    fitted = log_rates_of_lines(life_tables, standard, lines)
    fitted[-1] += (surface.values[-1] - fitted[-1]).mean()  # the open group keeps its mean distance from the one before

    responses = responses_to_line(life_tables, standard, lines[:, -1:])
    shocked_lines = lines
    if options.intervals == "full":
        # Noise at the oldest ages shakes alpha and beta more than it shakes the rates, so the shocks are
        # measured by what the rates did.
        shocked_lines = np.linalg.pinv(responses) @ surface.values
    walk = _fit_walk(surface, lines, shocked_lines)

    ages = surface.age_rows()
    by_age = BrassByAge(
        keys=ages.keys,
        standard=np.append(np.nan, standard),
        drift=None,
        residuals=fit_residuals(surface, fitted, options, own_responses=responses),
        ages=ages,
    )
    alpha, beta = surface.in_years_with_data(lines)
    alpha_se, beta_se = surface.in_years_with_data(regression.standard_errors)
    by_year = BrassByYear(
        keys=unlabelled(surface.key), year=surface.years, alpha=alpha, alpha_se=alpha_se, beta=beta, beta_se=beta_se
    )
    goodness = GoodnessOfFit(
        keys=surface.key,
        r_squared=regression.r_squared.mean(),
        rmse=np.sqrt(((surface.values - fitted) ** 2).mean()),
    )
    fit = BrassPopulation(by_age=by_age, by_year=by_year, by_population=_by_population(surface, walk=walk))
    return WithFitted(fit=fit, diagnostics={"fit": goodness.to_table()}, warnings=[], fitted=fitted)


def _fit_walk(surface: OrdinarySurface, lines: Floats, shocked_lines: Floats) -> LineWalk:
    """Estimate equation 2: the drifts from `lines` and the covariance from `shocked_lines`. Both are (2, year)."""
    lines = surface.without_steps(lines)
    alpha_drift, beta_drift = (lines[:, -1] - lines[:, 0]) / (lines.shape[1] - 1)

    # A change across a gap spans several steps, and its variance is that many times a step's.
    all_changes = changes(surface.without_steps(surface.in_years_with_data(shocked_lines)))
    has_change = surface.has_data[surface.is_outside_steps][1:]
    change = all_changes.change[:, has_change]
    span = all_changes.span[:, has_change]
    steps = span[0].sum()
    mean_change = change.sum(axis=1, keepdims=True) / steps
    shocks = (change - mean_change * span) / np.sqrt(span)
    covariance = shocks @ shocks.T / (shocks.shape[1] - 1)

    alpha_sigma, beta_sigma = np.sqrt(covariance.diagonal())
    return LineWalk(
        alpha_drift=alpha_drift,
        alpha_drift_se=alpha_sigma / np.sqrt(steps),
        alpha_sigma=alpha_sigma,
        beta_drift=beta_drift,
        beta_drift_se=beta_sigma / np.sqrt(steps),
        beta_sigma=beta_sigma,
        covariance=covariance[0, 1],
    )


def estimate_proportions(
    surface: OrdinarySurface, standard: Floats, options: BrassOptions
) -> WithFitted[BrassPopulation]:
    """Estimate equation 4."""
    terms = 3 if options.curvature else 2
    regression, drift = brass.relational_drift(np.diff(surface.without_steps(surface.values)), standard, terms)
    widening = _widening_for_pulses(surface)
    coefficients = regression.coefficients[:, 0]
    standard_errors = widening * regression.standard_errors[:, 0]

    # The jump-off and the full bounds need fitted levels too: each year's logits, regressed on the standard.
    powers = np.vander(standard, terms, increasing=True)
    fitted = powers @ np.linalg.lstsq(powers, surface.values)[0]
    estimates = DriftRegression(
        a=coefficients[0],
        a_se=standard_errors[0],
        b=coefficients[1],
        b_se=standard_errors[1],
        c=coefficients[2] if options.curvature else None,
        c_se=standard_errors[2] if options.curvature else None,
        sigma=widening * regression.sigma[0],
        common_sigma=widening * np.diff(surface.without_steps(fitted)).mean(axis=0).std(ddof=1),
    )

    ages = surface.age_rows()
    by_age = BrassByAge(
        keys=ages.keys,
        standard=surface.on_all_ages(standard),
        drift=surface.on_all_ages(drift),
        residuals=fit_residuals(surface, fitted, options),
        ages=ages,
    )
    goodness = GoodnessOfFit(keys=surface.key, r_squared=regression.r_squared[0], rmse=regression.sigma[0])
    fit = BrassPopulation(by_age=by_age, by_year=None, by_population=_by_population(surface, regression=estimates))
    return WithFitted(fit=fit, diagnostics={"fit": goodness.to_table()}, warnings=[], fitted=fitted)


def _widening_for_pulses(surface: OrdinarySurface) -> float:
    """Correct a standard deviation of changes for the pulses, each of which adds a change and no variation."""
    is_pulse = surface.is_pulse[surface.is_outside_steps]
    degrees_of_freedom = len(is_pulse) - 2
    return float(np.sqrt(degrees_of_freedom / (degrees_of_freedom - is_pulse.sum())))


def _by_population(
    surface: OrdinarySurface, *, walk: LineWalk | None = None, regression: DriftRegression | None = None
) -> BrassByPopulation:
    return BrassByPopulation(
        keys=surface.key,
        walk=walk,
        regression=regression,
        steps=int(surface.is_outside_steps.sum()) - 1,
        degrees_of_freedom=surface.degrees_of_freedom,
        has_counts=surface.counts is not None,
    )
