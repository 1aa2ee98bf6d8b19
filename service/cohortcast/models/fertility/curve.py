"""`fertility_curve`: a gamma or double-exponential curve fitted to each year.

The indexes are the curve's mean, log standard deviation and skewness, and the shape g of `var_model.py` is

    g(x; indexes(t)) = log sqrt(density(x; indexes(t))^2 + 0.001^2)

The yearly change of log TFR, and of each index, is an AR(1).

Sources: Thompson, Bell, Long and Miller (1987) for the gamma curve, and Rogers (1986) for the double exponential, as
described by Bozik and Bell (1987). `curve_shapes.py` has the densities, `fit_shape` fits them, and `log_shares` is g.
"""

import numpy as np

from cohortcast.core.errors import listing
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.fertility.curve_shapes import CURVES, HIGHEST_MOMENTS, LOWEST_MOMENTS
from cohortcast.models.fertility.var_estimation import Shape, age_weights
from cohortcast.models.fertility.var_fit import FertilityByAge
from cohortcast.models.fertility.var_model import VarModel
from cohortcast.stats.arrays import Bools, Floats
from cohortcast_schemas import FertilityCurveOptions

INDEX_NAMES = ("curve_mean", "curve_log_sd", "curve_skewness")
# A curve falls to 0 in its tails, where a residual that is carried forward as a ratio would have no limit.
LOWEST_SHARE = 0.001  # Chosen: too small a share of the TFR to bear on any table


class FertilityCurve(VarModel[FertilityCurveOptions]):
    """A curve for the age pattern, whose moments are forecast."""

    name = "fertility_curve"
    summary = "Fertility rates by age from a curve fitted to each year, whose parameters are forecast."
    source = "Thompson, Bell, Long and Miller (1987); Rogers (1986); as described by Bozik and Bell (1987)."
    example = {"series": "example-fertility", "horizon": 10}
    options_type = FertilityCurveOptions

    def fit_shape(self, surface: Surface, log_shares: Floats, options: FertilityCurveOptions) -> Shape:
        curve = CURVES[options.curve]
        ages = surface.groups.middles[surface.modelled]
        weights = age_weights(surface, options)
        fits = [curve.fit(ages, shares, weights) for shares in np.exp(log_shares).T]
        moments = np.array([fit.moments for fit in fits]).T
        areas = np.array([fit.area for fit in fits])
        converged = np.array([fit.converged for fit in fits])

        warnings = []
        if not converged.all():
            years = listing(surface.years[~converged])
            message = f"The curve's fit did not converge in {years}. Its best point is used."
            warnings.append(surface.notice("not_converged", message))

        density = curve.density(ages[:, np.newaxis], moments)
        own_parameters = dict(zip(curve.parameter_names, curve.parameters(moments), strict=True))
        return Shape(
            indexes=dict(zip(INDEX_NAMES, moments, strict=True)),
            fitted=_log_with_floor(density),
            exact_shares=areas * density,
            own_parameters=own_parameters | {"area": areas},
            warnings=warnings,
        )

    def log_shares(self, by_age: FertilityByAge, indexes: Floats, options: FertilityCurveOptions) -> Floats:
        moments = indexes.clip(LOWEST_MOMENTS[:, np.newaxis], HIGHEST_MOMENTS[:, np.newaxis])
        ages = by_age.ages.groups.middles
        return _log_with_floor(CURVES[options.curve].density(ages[:, np.newaxis], moments))

    def free_terms(self, levels: Floats, options: FertilityCurveOptions) -> Bools:
        own_variable = np.eye(levels.shape[1], dtype=bool)
        return own_variable[:, np.newaxis, :]  # at the one lag


def _log_with_floor(shares: Floats) -> Floats:
    """Take logs of shares that level off smoothly at `LOWEST_SHARE`."""
    return np.log(np.hypot(shares, LOWEST_SHARE))
