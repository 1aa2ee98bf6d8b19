"""`fertility_curve`: a gamma or double-exponential curve fitted to each year."""

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.errors import listing
from cohortcast.core.tidy import Table
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.fertility.curve_shapes import CURVES, HIGHEST, LOWEST
from cohortcast.models.fertility.fertility_model import FertilityModel, Shape, age_weights
from cohortcast.stats.arrays import Bools, Floats
from cohortcast_schemas import FertilityCurveOptions

# A curve falls to 0 in its tails, where a misfit carried forward as a ratio would have no limit.
LOWEST_SHARE = 0.001


class FertilityCurve(FertilityModel[FertilityCurveOptions]):
    name = "fertility_curve"
    summary = "Fertility rates by age from a curve fitted to each year, whose parameters are forecast."
    source = "Thompson, Bell, Long and Miller (1987); Rogers (1986); as described by Bozik and Bell (1987)."
    example = {"series": "example-fertility", "horizon": 10}
    options_type = FertilityCurveOptions

    def settle_shape(self, surfaces: list[Surface], options: FertilityCurveOptions) -> FertilityCurveOptions:
        return options

    def fit_shape(self, surface: Surface, log_shares: Floats, options: FertilityCurveOptions) -> Shape:
        curve, ages = CURVES[options.curve], surface.groups.middles[surface.modelled]
        fits = [curve.fit(ages, shares, age_weights(surface, options)) for shares in np.exp(log_shares).T]
        moments, scales, converged = (np.array(column).T for column in zip(*fits, strict=True))
        density = curve.density(ages[:, None], moments)
        message = f"The curve's fit did not converge in {listing(surface.years[~converged])}. Its best point is used."
        return Shape(
            indexes=dict(zip(("curve_mean", "curve_log_sd", "curve_skewness"), moments, strict=True)),
            fitted=_softened(density),
            exact_shares=scales * density,
            by_year=curve.parameters(moments) | {"area": scales},
            warnings=[] if converged.all() else [surface.notice("not_converged", message)],
        )

    def free_terms(self, levels: Floats, options: FertilityCurveOptions) -> Bools:
        return np.eye(levels.shape[1], dtype=bool)[:, None, :]

    def log_shares(self, by_age: Table, indexes: Floats, options: FertilityCurveOptions) -> Floats:
        moments = indexes.clip(LOWEST[:, None], HIGHEST[:, None])
        return _softened(CURVES[options.curve].density(AgeGroups.stored_in(by_age).middles[:, None], moments))


def _softened(shares: Floats) -> Floats:
    return np.log(np.hypot(shares, LOWEST_SHARE))
