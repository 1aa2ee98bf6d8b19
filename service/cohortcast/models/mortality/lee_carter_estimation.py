"""Fit Lee-Carter to one population, or to one that shares a common factor with others."""

from dataclasses import dataclass, replace

import numpy as np

from cohortcast.models.ages.surfaces import Surface
from cohortcast.stats import lee_carter
from cohortcast.stats.arima.estimation import Order, fit_arima
from cohortcast.stats.arrays import Floats, divide
from cohortcast.stats.lee_carter import Bilinear
from cohortcast.stats.random_walk import RandomWalk
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast_schemas import LeeCarterOptions, Notice

SPARSE_DATA_PENALTY = 1.0
SLOWEST_RETURN = 0.95  # a year: a population's own factor halves in 14 years at the slowest


@dataclass(frozen=True)
class Factor:
    fit: Bilinear
    dynamics: dict[str, float]  # kt follows k = drift + rho k + sigma e
    warnings: list[Notice]


def fit_factor(surface: Surface, options: LeeCarterOptions) -> Factor:
    """Years with no data have no part in the fit, and their kt is interpolated."""
    values, deaths, exposure = (
        a if a is None else a[:, surface.has_data] for a in (surface.values, surface.deaths, surface.exposure)
    )
    assert values is not None
    fit, warnings = lee_carter.fit_svd(values), []
    if options.method == "poisson":
        assert deaths is not None and exposure is not None
        start = fit
        fit, converged = lee_carter.fit_poisson(start, deaths, exposure)
        if not converged:
            fit, converged = lee_carter.fit_poisson(start, deaths, exposure, SPARSE_DATA_PENALTY)
            message = (
                "The deaths are too few for a finite Poisson fit, so each bx kt was held near 0 by a unit normal prior."
            )
            warnings.append(surface.notice("penalised_fit", message))
        if not converged:
            warnings.append(surface.notice("not_converged", "The Poisson fit did not converge. Use wider age groups."))

    if options.adjust != "none":
        life, bx = surface.life_tables, fit.bx

        def misfit(fitted: Floats) -> Floats:
            if options.adjust == "e0":
                return np.asarray(np.log(life.expectancy(np.exp(fitted))[0] / observed_expectancy))
            assert deaths is not None and exposure is not None
            weights = bx / np.abs(bx).max() if options.adjust == "deaths_by_age" else np.ones(len(bx))
            return divide(weights @ (exposure * np.exp(fitted) - deaths), deaths.sum(axis=0))

        observed_expectancy = life.expectancy(np.exp(values))[0]
        adjusted = lee_carter.solve_index(fit, misfit)
        if adjusted is None:
            message = f"kt cannot be made to match {options.adjust} in every year, so it was left unadjusted in all."
            warnings.append(surface.notice("not_adjusted", message))
        fit = adjusted or fit

    index = _on_all_years(surface, fit.kt)
    return Factor(replace(fit, kt=interpolate_rows(index)[0]), _dynamics(index, options), warnings)


def _on_all_years(surface: Surface, kt: Floats) -> Floats:
    index = np.full((1, len(surface.years)), np.nan)
    index[0, surface.has_data] = kt
    return index


def _dynamics(index: Floats, options: LeeCarterOptions) -> dict[str, float]:
    if options.index_model == "ar1":
        fit = fit_arima(index, np.ones_like(index), Order(1, 0, 0))
        rho, mean, mean_error = fit.arma[0, 0], fit.regression[0, 0], fit.regression_errors[0, 0]
        return {"drift": mean * (1 - rho), "drift_se": mean_error * (1 - rho), "rho": rho, "sigma": fit.sigma[0]}
    walk = RandomWalk.fit(index, drifting=True)
    return {"drift": walk.drift[0], "drift_se": walk.drift_se[0], "rho": 1.0, "sigma": walk.sigma[0]}


def combined(surfaces: list[Surface]) -> Surface:
    """The populations as one: their pooled rates where there is exposure, and otherwise their mean."""
    first = replace(surfaces[0], key=surfaces[0].key.only([]))
    mean = np.mean([surface.values for surface in surfaces], axis=0)
    if first.exposure is None:
        return replace(first, values=mean)
    exposure, deaths = (np.sum([getattr(s, name) for s in surfaces], axis=0) for name in ("exposure", "deaths"))
    # A missing cell would tilt the pool towards the other populations, so it keeps its usual weight.
    weights = [interpolate_rows(np.where(s.exposure, s.exposure, np.nan)) for s in surfaces if s.exposure is not None]
    values = np.log(np.average(np.exp([surface.values for surface in surfaces]), axis=0, weights=weights))
    return replace(first, values=values, deaths=deaths, exposure=exposure)


def fit_own_factor(surface: Surface, common: Bilinear) -> Factor:
    """Li and Lee's second factor: what the common one leaves, returning to its mean as an AR(1)."""
    fit = lee_carter.fit_svd((surface.values - np.outer(common.bx, common.kt))[:, surface.has_data])
    before, after = fit.kt[:-1], fit.kt[1:]
    rho = float(np.clip(before @ after / (before @ before + 1e-300), 0, SLOWEST_RETURN**surface.step))
    dynamics = {"rho": rho, "sigma": float(np.sqrt(((after - rho * before) ** 2).sum() / (len(after) - 1)))}
    return Factor(replace(fit, kt=interpolate_rows(_on_all_years(surface, fit.kt))[0]), dynamics, [])
