"""The diagnostics table `fit` of `lee_carter`."""

from dataclasses import dataclass

import numpy as np

from cohortcast.core.fits import Record
from cohortcast.core.tidy import Table
from cohortcast.models.ages.repairs import DeathCounts
from cohortcast.models.ages.surfaces import Surface
from cohortcast.stats.arrays import Floats, divide
from cohortcast.stats.lee_carter import Bilinear, explained_share, poisson_deviance, poisson_loglik


@dataclass(frozen=True, kw_only=True)
class PoissonMeasures(Record):
    """How well the fitted rates explain the deaths."""

    deviance: float
    loglik: float
    parameters: int
    cells: int  # those with exposure
    aic: float
    bic: float
    # Booth, Maindonald and Smith's mean deviances. The second, with kt as a straight line, tests its linearity.
    mdev_base: float
    mdev_total: float
    largest_error_in_deaths: float  # of a year's total, as a share


@dataclass(frozen=True, kw_only=True)
class GoodnessOfFit(Record):
    """One population's row."""

    keys: Table
    variance_explained: float  # by the first singular value of the population's own values, under any method
    rmse: float  # on the model's scale
    poisson: PoissonMeasures | None  # where there is exposure


def goodness_of_fit(surface: Surface, fitted: Floats, bilinear: Bilinear, *, coherent: bool) -> GoodnessOfFit:
    """Compare the fitted values (age, year) with the surface. `bilinear` is the main factor."""
    values = surface.values[:, surface.has_data]
    residuals = values - fitted[:, surface.has_data]
    poisson = None
    if surface.counts is not None:
        poisson = _poisson_measures(surface.counts, fitted, bilinear, years=values.shape[1], coherent=coherent)
    return GoodnessOfFit(
        keys=surface.key,
        variance_explained=explained_share(values),
        rmse=np.sqrt((residuals**2).mean()),
        poisson=poisson,
    )


def _poisson_measures(
    counts: DeathCounts, fitted: Floats, bilinear: Bilinear, *, years: int, coherent: bool
) -> PoissonMeasures:
    """Measure the fit to the deaths. `years` counts those with data."""
    ages = len(fitted)
    in_one_factor = ages + years - 2  # bx and kt, less their two constraints
    parameters = ages + in_one_factor
    if coherent:
        parameters += in_one_factor
    cells = int((counts.exposure > 0).sum())

    expected = counts.exposure * np.exp(fitted)
    loglik = poisson_loglik(counts.deaths, expected)
    deviance = poisson_deviance(counts.deaths, expected)

    kt = bilinear.kt
    centred_steps = np.arange(len(kt)) - (len(kt) - 1) / 2
    straight_kt = kt.mean() + np.diff(kt).mean() * centred_steps
    expected_if_straight = expected * np.exp(np.outer(bilinear.bx, straight_kt - kt))
    deviance_if_straight = poisson_deviance(counts.deaths, expected_if_straight)

    ratios_of_totals = divide(expected.sum(axis=0), counts.deaths.sum(axis=0), 1.0)
    return PoissonMeasures(
        deviance=deviance,
        loglik=loglik,
        parameters=parameters,
        cells=cells,
        aic=2 * parameters - 2 * loglik,
        bic=parameters * np.log(cells) - 2 * loglik,
        mdev_base=deviance / ((years - 2) * (ages - 1)),
        mdev_total=deviance_if_straight / ((years - 2) * ages),
        largest_error_in_deaths=np.abs(ratios_of_totals - 1).max(),
    )
