"""Estimate the parameters of `lee_carter`. The equations' numbers are those at the head of `lee_carter.py`.

`fit_factor` estimates (1), adjusts kt, and estimates (2). `fit_own_factor` estimates (6), and `_recent_trend` (7).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cohortcast.core.errors import listing
from cohortcast.core.keyed_tables import NO_KEYS, unlabelled
from cohortcast.models.ages.repairs import DeathCounts
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.mortality.fitted_rates import WithFitted
from cohortcast.models.mortality.lee_carter_diagnostics import goodness_of_fit
from cohortcast.models.mortality.lee_carter_fit import (
    IndexModel,
    LeeCarterByAge,
    LeeCarterByPopulation,
    LeeCarterByYear,
    LeeCarterPopulation,
    OwnIndexModel,
    OwnResponse,
    RecentTrend,
)
from cohortcast.models.mortality.ordinary_years import OrdinarySurface
from cohortcast.models.mortality.residuals import fit_residuals
from cohortcast.stats.arima.estimation import Order, fit_arima
from cohortcast.stats.arrays import Floats, divide
from cohortcast.stats.lee_carter import Bilinear, fit_poisson, fit_svd, solve_index
from cohortcast.stats.random_walk import RandomWalk
from cohortcast.stats.smoothing import interpolate_rows, smooth, weighted_slopes
from cohortcast_schemas import LeeCarterOptions, Notice

SPARSE_DATA_PENALTY = 1.0  # Chosen: a unit normal prior on each bx kt, which is weak beside a few deaths
HIGHEST_OWN_RHO = 0.95  # Chosen: per year, so that a population's own factor halves in 14 years at the slowest
RECENT_HALF_LIFE = 3  # Tuned: benchmarks.by_age. In years
BROAD_AGES = 8.0  # Chosen: the spread, in years of age, that parts a recent slope's broad shape from its detail
NEGLIGIBLE_BX = 1e-9  # Chosen: a bx this near 0 has no sign
TINY = 1e-300  # Chosen: keeps own_rho defined where own_kt is 0 throughout


@dataclass(frozen=True, kw_only=True)
class Factor:
    """The estimates of equations 1 and 2."""

    bilinear: Bilinear  # kt is interpolated in years with no data
    index: IndexModel
    warnings: list[Notice]


@dataclass(frozen=True, kw_only=True)
class OwnFactor:
    """The estimates of equation 6, with the population's own ax."""

    bilinear: Bilinear
    index: OwnIndexModel


class _Stage(NamedTuple):
    """ax, bx and kt for the years with data, after one stage of the estimation."""

    bilinear: Bilinear
    warnings: list[Notice]


def estimate_population(
    surface: OrdinarySurface, options: LeeCarterOptions, common: Factor | None
) -> WithFitted[LeeCarterPopulation]:
    """Fit one population: on its own, or around the `common` factor of a coherent run."""
    if common is None:
        factor = fit_factor(surface, options)
        own = None
        fitted = factor.bilinear.fitted
        warnings = list(factor.warnings)
    else:
        factor = common
        own = fit_own_factor(surface, common.bilinear)
        fitted = own.bilinear.fitted + np.outer(common.bilinear.bx, common.bilinear.kt)
        warnings = []

    by_year = LeeCarterByYear(
        keys=unlabelled(surface.key),
        year=surface.years,
        kt=surface.in_years_with_data(factor.bilinear.kt),
        own_kt=None if own is None else surface.in_years_with_data(own.bilinear.kt),
    )
    by_population = LeeCarterByPopulation(
        keys=surface.key,
        index=factor.index,
        own_index=None if own is None else own.index,
        degrees_of_freedom=surface.degrees_of_freedom,
        has_counts=surface.counts is not None,
    )
    by_age = _by_age(surface, factor, own, fitted, options)
    return WithFitted(
        fit=LeeCarterPopulation(by_age=by_age, by_year=by_year, by_population=by_population),
        diagnostics={"fit": goodness_of_fit(surface, fitted, factor.bilinear, coherent=own is not None).to_table()},
        warnings=warnings + _sign_notices(surface, factor.bilinear.bx),
        fitted=fitted,
    )


def fit_factor(surface: OrdinarySurface, options: LeeCarterOptions) -> Factor:
    """Estimate equations 1 and 2. Years with no data have no part in the fit."""
    log_rates = surface.values[:, surface.has_data]
    stage = _Stage(bilinear=fit_svd(log_rates), warnings=[])
    if options.method == "poisson":
        stage = _by_poisson_likelihood(surface, stage.bilinear)
    if options.adjust != "none":
        stage = _with_kt_adjusted(surface, stage, options.adjust)

    kt = _on_all_years(surface, stage.bilinear.kt)
    return Factor(
        bilinear=replace(stage.bilinear, kt=interpolate_rows(kt)[0]),
        index=_fit_index(surface.without_steps(kt), options.index_model),
        warnings=stage.warnings,
    )


def _by_poisson_likelihood(surface: Surface, start: Bilinear) -> _Stage:
    """Estimate equation 1 from the deaths, under a weak prior if the likelihood has no finite maximum."""
    counts = _counts_in_years_with_data(surface)
    poisson = fit_poisson(start, counts.deaths, counts.exposure)
    if poisson.converged:
        return _Stage(bilinear=poisson.parameters, warnings=[])

    poisson = fit_poisson(start, counts.deaths, counts.exposure, SPARSE_DATA_PENALTY)
    message = "The deaths are too few for a finite Poisson fit, so each bx kt was held near 0 by a unit normal prior."
    warnings = [surface.notice("penalised_fit", message)]
    if not poisson.converged:
        warnings.append(surface.notice("not_converged", "The Poisson fit did not converge. Use wider age groups."))
    return _Stage(bilinear=poisson.parameters, warnings=warnings)


def _with_kt_adjusted(surface: Surface, stage: _Stage, target: str) -> _Stage:
    """Estimate each year's kt again, with ax and bx held, so that the fit matches the target."""
    if target == "e0":
        adjusted = _matching_life_expectancy(surface, stage.bilinear)
    else:
        adjusted = _matching_deaths(surface, stage.bilinear, by_age=target == "deaths_by_age")
    if adjusted is not None:
        return _Stage(bilinear=adjusted, warnings=stage.warnings)
    message = f"kt cannot be made to match {target} in every year, so it was left unadjusted in all."
    return _Stage(bilinear=stage.bilinear, warnings=[*stage.warnings, surface.notice("not_adjusted", message)])


def _matching_life_expectancy(surface: Surface, bilinear: Bilinear) -> Bilinear | None:
    """Solve for the kt at which fitted life expectancy at the first age equals the observed."""
    life_tables = surface.life_tables
    observed = life_tables.expectancy(np.exp(surface.values[:, surface.has_data]))[0]

    def discrepancy(fitted: Floats) -> Floats:
        return np.asarray(np.log(life_tables.expectancy(np.exp(fitted))[0] / observed))

    return solve_index(bilinear, discrepancy)


def _matching_deaths(surface: Surface, bilinear: Bilinear, *, by_age: bool) -> Bilinear | None:
    """Solve for the kt at which fitted less observed deaths sum to 0. Weighted by bx, that is the Poisson score."""
    counts = _counts_in_years_with_data(surface)
    weights = np.ones(len(bilinear.bx))
    if by_age:
        weights = bilinear.bx / np.abs(bilinear.bx).max()

    def discrepancy(fitted: Floats) -> Floats:
        excess_deaths = counts.exposure * np.exp(fitted) - counts.deaths
        return divide(weights @ excess_deaths, counts.deaths.sum(axis=0))

    return solve_index(bilinear, discrepancy)


def _fit_index(kt: Floats, index_model: str) -> IndexModel:
    """Estimate equation 2 from kt, which is (1, year) with NaN in years with no data."""
    if index_model == "random_walk":
        walk = RandomWalk.fit(kt, drifting=True)
        return IndexModel(drift=walk.drift[0], drift_se=walk.drift_se[0], rho=1.0, sigma=walk.sigma[0])

    ar1 = fit_arima(kt, np.ones_like(kt), Order(1, 0, 0))
    rho = ar1.arma[0, 0]
    mean = ar1.regression[0, 0]
    mean_se = ar1.regression_errors[0, 0]
    return IndexModel(drift=mean * (1 - rho), drift_se=mean_se * (1 - rho), rho=rho, sigma=ar1.sigma[0])


def pooled(surfaces: list[OrdinarySurface]) -> OrdinarySurface:
    """Make the populations one, for the common factor: their pooled rates, or without exposure their mean values."""
    values = [surface.values for surface in surfaces]
    counts = [surface.counts for surface in surfaces if surface.counts is not None]
    if not counts:
        return replace(surfaces[0], key=NO_KEYS, values=np.mean(values, axis=0))

    # A missing cell would tilt the pool towards the other populations, so it keeps its usual weight.
    weights = [interpolate_rows(np.where(own.exposure > 0, own.exposure, np.nan)) for own in counts]
    rates = np.average(np.exp(values), axis=0, weights=weights)
    totals = DeathCounts(
        deaths=np.sum([own.deaths for own in counts], axis=0),
        exposure=np.sum([own.exposure for own in counts], axis=0),
    )
    return replace(surfaces[0], key=NO_KEYS, values=np.log(rates), counts=totals)


def fit_own_factor(surface: Surface, common: Bilinear) -> OwnFactor:
    """Estimate equation 6 from what the common factor leaves, and its AR(1) by least squares."""
    remainder = surface.values - np.outer(common.bx, common.kt)
    bilinear = fit_svd(remainder[:, surface.has_data])

    before = bilinear.kt[:-1]
    after = bilinear.kt[1:]
    least_squares_rho = before @ after / (before @ before + TINY)
    rho = float(np.clip(least_squares_rho, 0, HIGHEST_OWN_RHO**surface.step))
    sigma = float(np.sqrt(((after - rho * before) ** 2).sum() / (len(after) - 1)))

    kt = interpolate_rows(_on_all_years(surface, bilinear.kt))[0]
    return OwnFactor(bilinear=replace(bilinear, kt=kt), index=OwnIndexModel(own_rho=rho, own_sigma=sigma))


def _by_age(
    surface: Surface, factor: Factor, own: OwnFactor | None, fitted: Floats, options: LeeCarterOptions
) -> LeeCarterByAge:
    """Collect the parameters by age."""

    def for_forecast(bx: Floats) -> Floats:
        return smooth(bx, surface.starts) if options.smooth_trend else bx

    ax = factor.bilinear.ax
    own_response = None
    if own is not None:
        ax = own.bilinear.ax
        own_response = OwnResponse(
            own_bx=surface.on_all_ages(own.bilinear.bx),
            forecast_own_bx=surface.on_all_ages(for_forecast(own.bilinear.bx)),
        )
    forecast_bx = for_forecast(factor.bilinear.bx)
    ages = surface.age_rows()
    return LeeCarterByAge(
        keys=ages.keys,
        ax=surface.on_all_ages(ax),
        bx=surface.on_all_ages(factor.bilinear.bx),
        forecast_bx=surface.on_all_ages(forecast_bx),
        own=own_response,
        recent=_recent_trend(surface, factor, forecast_bx) if options.recent_trend else None,
        residuals=fit_residuals(surface, fitted, options),
        ages=ages,
    )


def _recent_trend(surface: Surface, factor: Factor, forecast_bx: Floats) -> RecentTrend:
    """Estimate the excess and the detail of equation 7."""
    years_back = surface.years[-1] - surface.years
    weights = 0.5 ** (years_back / max(RECENT_HALF_LIFE, surface.step))
    recent_slopes = smooth(weighted_slopes(surface.values, weights), surface.starts)

    next_kt_change = factor.index.drift + (factor.index.rho - 1) * factor.bilinear.kt[-1]
    excess = recent_slopes - forecast_bx * next_kt_change
    broad = smooth(excess, surface.starts, BROAD_AGES)
    return RecentTrend(recent_excess=surface.on_all_ages(broad), recent_detail=surface.on_all_ages(excess - broad))


def _sign_notices(surface: Surface, bx: Floats) -> list[Notice]:
    """Warn of ages whose bx is negative."""
    is_negative = bx < -NEGLIGIBLE_BX
    if not is_negative.any():
        return []
    ages = listing(surface.groups.labels[surface.modelled][is_negative])
    message = (
        f"bx is negative at the ages {ages}, which move against the others. Over time that twists the age pattern."
    )
    return [surface.notice("bx_changes_sign", message)]


def _counts_in_years_with_data(surface: Surface) -> DeathCounts:
    assert surface.counts is not None
    return DeathCounts(
        deaths=surface.counts.deaths[:, surface.has_data],
        exposure=surface.counts.exposure[:, surface.has_data],
    )


def _on_all_years(surface: Surface, kt: Floats) -> Floats:
    """Spread kt over all the years, as a panel of one row with NaN in those with no data."""
    panel = np.full((1, len(surface.years)), np.nan)
    panel[0, surface.has_data] = kt
    return panel
