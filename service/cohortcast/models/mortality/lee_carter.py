"""`lee_carter`: one index over time, and each age's response to it."""

from dataclasses import replace
from typing import Any

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.keyed_tables import rows_for, unlabelled
from cohortcast.core.tidy import YEAR, Tables
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.base import Estimation, Progress
from cohortcast.models.mortality.lee_carter_estimation import Factor, combined, fit_factor, fit_own_factor
from cohortcast.models.mortality.residuals import describe_misfit, misfit_sources
from cohortcast.models.mortality.age_pattern_model import AgePatternModel, PopulationFit
from cohortcast.stats.arrays import Floats, divide
from cohortcast.stats.fan import Fan, Source
from cohortcast.stats.lee_carter import Bilinear, explained_share, poisson_deviance, poisson_loglik
from cohortcast.stats.smoothing import smooth, weighted_slopes
from cohortcast_schemas import LeeCarterOptions

RECENT_HALF_LIFE = 3  # years
RECENT_WEIGHT = 0.9
# The share that is left after each year. Detail across ages belongs to cohorts that move on, so it fades first.
RECENT_FADES = {"recent_excess": 0.97, "recent_detail": 0.85}
BROAD_AGES = 8.0


class LeeCarter(AgePatternModel[LeeCarterOptions]):
    name = "lee_carter"
    summary = "Death rates or proportions by age from one index over time, with life tables."
    source = "Lee and Carter (1992); Lee and Miller (2001); Brouhns, Denuit and Vermunt (2002); Li and Lee (2005)."
    example = {"series": "example-mortality", "horizon": 20}
    charted_parameters = {
        ("by_age", "ax"): "Mean level by age",
        ("by_age", "bx"): "Each age's response",
        ("by_year", "kt"): "Index over time",
    }
    options_type = LeeCarterOptions

    def check(self, data: Data, options: LeeCarterOptions) -> LeeCarterOptions:
        options = self.settle_data(data, options)
        mortality, surfaces = options.transform == "log", self.surfaces(data, options).each
        if options.adjust == "auto":
            adjust = "deaths" if options.preset else "e0"
            options = options.model_copy(update={"adjust": adjust if mortality and options.method == "svd" else "none"})
        if options.jump_off == "auto":
            options = options.model_copy(update={"jump_off": "smoothed" if mortality else "observed"})

        if not mortality and (options.method, options.adjust) != ("svd", "none"):
            raise Invalid(
                "unsuitable_options", 'Proportions take "method": "svd" and "adjust": "none". Remove the other.'
            )
        if surfaces[0].exposure is None and (options.method == "poisson" or "deaths" in options.adjust):
            raise Invalid(
                "missing_column",
                'The Poisson method and the adjustments to deaths need exposure. Add it, or use "method": "svd" with '
                '"adjust": "e0" or "none".',
            )
        if options.coherent:
            spans = {(s.years[s.has_data].tobytes(), s.modelled.tobytes()) for s in surfaces}
            if len(surfaces) < 2 or len(spans) > 1:
                raise Invalid(
                    "unsuitable_options",
                    "`coherent` needs two or more populations, such as both sexes, with values in the same years and "
                    "ages. Change `where`, from_year or `ages`.",
                )
        return options

    def fit(self, data: Data, options: LeeCarterOptions, progress: Progress) -> Estimation[Tables]:
        surfaces, fits = self.surfaces(data, options), []
        common = fit_factor(combined(surfaces.each), options) if options.coherent else None
        for done, surface in enumerate(surfaces.each):
            progress(done / len(surfaces.each))
            own = common and fit_own_factor(surface, common.fit)
            fits.append(_describe(surface, common or fit_factor(surface, options), own, options))
        if common:
            surfaces.warnings.extend(common.warnings)
        return self.gather(data, options, surfaces, fits)

    def expectancy_from_index(self, options: LeeCarterOptions) -> bool:
        return options.intervals == "classic" and not options.coherent

    def fan(self, parameters: Tables, options: LeeCarterOptions, horizon: int, step: int) -> Fan:
        by_age, by_year = parameters["by_age"], parameters["by_year"]
        index = {name: column[0] for name, column in parameters["by_population"].arrays.items()}
        bx, rho, ahead = by_age["forecast_bx"], float(index["rho"]), np.arange(horizon)
        reach = np.cumsum(rho**ahead)
        centre = by_age["jump_off"][:, None] + np.outer(bx, (index["drift"] + (rho - 1) * by_year["kt"][-1]) * reach)
        sources = [Source.recurring(bx * index["sigma"], rho)]
        sources += [Source.lasting(bx * index["drift_se"], reach)] if options.drift_error else []
        sources = [replace(source, shared=options.coherent) for source in sources]
        if options.coherent:
            own_bx, own_rho = by_age["forecast_own_bx"], float(index["own_rho"])
            centre += np.outer(own_bx, (own_rho ** (ahead + 1) - 1) * by_year["own_kt"][-1])
            sources.append(Source.recurring(own_bx * index["own_sigma"], own_rho))
        for column, fade in RECENT_FADES.items() if options.recent_trend else ():
            centre += np.outer(by_age[column], np.cumsum(RECENT_WEIGHT * fade ** (step * (ahead + 1.0))))
        if options.intervals == "classic":
            return Fan(centre, sources, np.inf)
        sources += misfit_sources(by_age, centre, len(by_year) - 1, counts=index["has_counts"], shared=options.coherent)
        return Fan(centre, sources, float(index["degrees_of_freedom"]))


def _describe(surface: Surface, main: Factor, own: Factor | None, options: LeeCarterOptions) -> PopulationFit:
    def in_forecast(bx: Floats) -> Floats:
        return smooth(bx, surface.starts) if options.smooth_trend else bx

    fit, dynamics = main.fit, main.dynamics
    fitted = fit.fitted if own is None else own.fit.fitted + np.outer(fit.bx, fit.kt)
    by_age = {"ax": (own or main).fit.ax, "bx": fit.bx, "forecast_bx": in_forecast(fit.bx)}
    by_year: dict[str, Any] = {YEAR: surface.years, "kt": np.where(surface.has_data, fit.kt, np.nan)}
    next_change = by_age["forecast_bx"] * (dynamics["drift"] + (dynamics["rho"] - 1) * fit.kt[-1])
    if own is not None:
        by_age |= {"own_bx": own.fit.bx, "forecast_own_bx": in_forecast(own.fit.bx)}
        by_year["own_kt"] = np.where(surface.has_data, own.fit.kt, np.nan)
        dynamics = dynamics | {f"own_{name}": value for name, value in own.dynamics.items()}
    if options.recent_trend:
        weights = 0.5 ** ((surface.years[-1] - surface.years) / max(RECENT_HALF_LIFE, surface.step))
        excess = smooth(weighted_slopes(surface.values, weights), surface.starts) - next_change
        broad = smooth(excess, surface.starts, BROAD_AGES)
        by_age |= {"recent_excess": broad, "recent_detail": excess - broad}
    by_age |= describe_misfit(surface, fitted, options.jump_off, options.transform)

    warnings = [] if own else list(main.warnings)
    if (against := np.sign(fit.bx) * (np.abs(fit.bx) > 1e-9) < 0).any():
        ages = listing(surface.groups.labels[surface.modelled][against])
        message = (
            f"bx is negative at the ages {ages}, which move against the others. Over time that twists the age pattern."
        )
        warnings.append(surface.notice("bx_changes_sign", message))
    counts = {"degrees_of_freedom": surface.has_data.sum() - 2, "has_counts": surface.exposure is not None}
    parameters = {
        "by_age": surface.by_age(by_age),
        "by_year": rows_for(unlabelled(surface.key), by_year),
        "by_population": rows_for(surface.key, dynamics | counts),
    }
    return PopulationFit(
        parameters, {"fit": rows_for(surface.key, _goodness(surface, fitted, fit, own is not None))}, warnings
    )


def _goodness(surface: Surface, fitted: Floats, fit: Bilinear, coherent: bool) -> dict[str, Any]:
    values = surface.values[:, surface.has_data]
    ages, years = values.shape
    measures: dict[str, Any] = {
        "variance_explained": explained_share(values),
        "rmse": np.sqrt(((values - fitted[:, surface.has_data]) ** 2).mean()),
    }
    if surface.deaths is not None and surface.exposure is not None:
        expected, cells = surface.exposure * np.exp(fitted), int((surface.exposure > 0).sum())
        loglik, size = poisson_loglik(surface.deaths, expected), 2 * ages + years - 2 + coherent * (ages + years - 2)
        measures |= {"deviance": poisson_deviance(surface.deaths, expected), "loglik": loglik}
        measures |= {
            "parameters": size,
            "cells": cells,
            "aic": 2 * size - 2 * loglik,
            "bic": size * np.log(cells) - 2 * loglik,
        }
        # Booth, Maindonald and Smith's mean deviances: the second, with kt a straight line, tests its linearity.
        steps = np.arange(len(fit.kt)) - (len(fit.kt) - 1) / 2
        straightening = np.outer(fit.bx, fit.kt.mean() + np.diff(fit.kt).mean() * steps - fit.kt)
        measures["mdev_base"] = measures["deviance"] / ((years - 2) * (ages - 1))
        measures["mdev_total"] = poisson_deviance(surface.deaths, expected * np.exp(straightening)) / (
            (years - 2) * ages
        )
        totals = divide(expected.sum(axis=0), surface.deaths.sum(axis=0), 1.0)
        measures["largest_error_in_deaths"] = np.abs(totals - 1).max()
    return measures
