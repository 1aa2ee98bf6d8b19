"""`municipal_ar2`: projects each place by the AR(2) of Palit et al., with their variance flag and fallback.

    P(t) = phi1 P(t-1) + phi2 P(t-2) + e           their eq. 13; `ar2_estimation.fit_ar2`
    se(h)^2 = sigma^2 (psi(0)^2 + ... + psi(h-1)^2)    `ar2_estimation.variance_multipliers`
    high_variance: se(3) / P(T) > variance_limit       `MunicipalAr2.fit`

A flagged place gets its last estimate, with a random walk's bounds. Full intervals add the error of phi to se(h)
(`_lasting_effects`). Source: Palit, Sweet, Winsborough, Krebs and Kale, on Wisconsin's revenue sharing.

With interventions, no equation holds a pulse or crosses a step, and T is the place's last ordinary year.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.fits import Fit, Record, Texts, YearlyRecord
from cohortcast.core.fitted_tables import FITTED
from cohortcast.core.flags import fits_exactly, joined, notices
from cohortcast.core.forecast_tables import degrees_of_freedom
from cohortcast.core.keyed_tables import unlabelled
from cohortcast.core.paths import PathsByKey
from cohortcast.core.tidy import FLAGS, Table
from cohortcast.models.base import Estimation, ForecastRequest, Progress
from cohortcast.models.municipal.ar2_estimation import (
    COEFFICIENTS,
    LeastSquares,
    Previous,
    estimation_effects,
    fit_ar2,
    previous_values,
    run_forward,
    variance_multipliers,
)
from cohortcast.models.municipal.jumps import find_jumps
from cohortcast.models.municipal.places import AreaFit, PlacesModel, Start, read_places
from cohortcast.models.municipal.projection import Projection
from cohortcast.models.ordinary_years import OrdinaryYears
from cohortcast.stats.arima.diagnostics import largest_inverse_root
from cohortcast.stats.arrays import Bools, Floats, Ints, divide, first_observed, last_observed, last_values
from cohortcast.stats.intervals import Bands
from cohortcast.stats.joint_shocks import SHOCK_YEARS, JointShocks
from cohortcast.stats.random_walk import RandomWalk, changes, one_step_forecasts
from cohortcast_schemas import MunicipalAr2Options

MODEL_NAME = "municipal_ar2"
FEWEST_EQUATIONS = COEFFICIENTS + 1  # one more than the coefficients gives a variance
FLAG_HORIZON = 3  # Chosen: a flag on the one-step error would miss explosive fits
FALLBACK_PHI = np.array([1.0, 0.0])  # the last estimate, written as an AR(2)
LASTING_ERRORS = 2  # the errors that are drawn once for a whole path: one for each coefficient


@dataclass(frozen=True, kw_only=True)
class Ar2Estimates(Record):
    """Holds a row for each place. The coefficients are NaN where the history is too short."""

    keys: Table
    phi1: Floats
    phi1_se: Floats
    phi2: Floats
    phi2_se: Floats
    phi_correlation: Floats  # between the errors of the two
    sigma: Floats  # of the residuals
    fallback_sigma: Floats  # of the changes
    degrees_of_freedom: Ints  # of whichever sigma is used
    last_year: Ints  # of the last estimate
    last_estimate: Floats
    previous_estimate: Floats
    start: Start | None = None
    before_start: Floats | None = None  # beside `start`: the figure one step earlier, on the same level
    before_start_se: Floats | None = None  # 0 where it was observed
    model_used: Texts
    flags: Texts


@dataclass(frozen=True, kw_only=True)
class PastShocks(YearlyRecord):
    """Holds the latest residuals, or a fallback's changes, whose correlation the joint draws keep."""

    shock: Floats


@dataclass(frozen=True, kw_only=True)
class Ar2Fit(Fit):
    """Holds the fit of `municipal_ar2`."""

    estimates: Ar2Estimates
    shocks: PastShocks
    area: AreaFit


class MunicipalAr2(PlacesModel[MunicipalAr2Options, Ar2Fit]):
    """Fits an AR(2) to each place on its own."""

    name = MODEL_NAME
    summary = "Projects each place's next estimates by an AR(2), or by its last estimate where that fit is poor."
    source = "Palit, Sweet, Winsborough, Krebs and Kale: projections for Wisconsin's revenue sharing, eq. 13."
    example = {"series": "example-towns", "horizon": 3}
    options_type = MunicipalAr2Options
    fit_type = Ar2Fit
    fewest_years = FEWEST_EQUATIONS + COEFFICIENTS

    def fit(self, data: Data, options: MunicipalAr2Options, progress: Progress) -> Estimation[Ar2Fit]:
        places = read_places(data, options.named_interventions)
        panel = places.panel
        ordinary = places.ordinary
        regression = fit_ar2(ordinary.values, ordinary.is_step)
        walk = RandomWalk.fit(ordinary.values, is_step=ordinary.is_step)
        jumps = find_jumps(ordinary.values, is_step=ordinary.is_step)
        standard_error = regression.sigma * np.sqrt(variance_multipliers(regression.phi, FLAG_HORIZON)[:, -1])
        relative_error = divide(standard_error, walk.last)

        is_short = regression.equations < FEWEST_EQUATIONS
        is_new = is_short & (first_observed(panel.values) > 0)
        is_missing = np.isnan(panel.values) & ~ordinary.unusual.is_pulse
        has_recent_gap = is_missing[:, -COEFFICIENTS:].any(axis=1) & ~is_short
        is_unusable = is_short | has_recent_gap | places.flags["zero_population"] | places.flags["constant_series"]
        has_high_variance = ~is_unusable & (relative_error > options.variance_limit)
        falls_back = is_unusable | (has_high_variance & options.fallback)
        is_exact = ~is_unusable & fits_exactly(regression.sigma, ordinary.values)
        previous = None
        if ordinary.interventions:
            previous = previous_values(ordinary.values, ordinary.is_step, regression)
            cannot_start = ~is_unusable & np.isnan(previous.value)  # the fit runs to 0 or below
            has_high_variance |= cannot_start
            falls_back |= cannot_start
            is_new &= fit_ar2(panel.values).equations < FEWEST_EQUATIONS
            never_changes = places.flags["constant_series"] | places.flags["zero_population"]
            is_exact |= falls_back & ~never_changes & fits_exactly(walk.sigma, ordinary.values)
        flags = {
            **places.flags,
            "too_short": is_short,
            "new_place": is_new,
            "recent_gap": has_recent_gap,
            "high_variance": has_high_variance,
            "exact_fit": is_exact,
            **jumps.flags(),
        }

        estimates = _estimates(ordinary, regression, walk, falls_back, joined(flags))
        if previous is not None:
            estimates = _with_start(estimates, ordinary, previous)
        summary = {
            "equations": regression.equations,
            "residual_variance": regression.sigma**2,
            "relative_error": relative_error,
            "largest_root": np.where(is_short, np.nan, largest_inverse_root(regression.phi)),
            "model_used": estimates.model_used,
            FLAGS: estimates.flags,
        }
        return Estimation(
            fit=Ar2Fit(estimates=estimates, shocks=_past_shocks(ordinary, regression, falls_back), area=places.area),
            diagnostics={
                "fit": panel.keys.beside(summary),
                "jumps": jumps.table(panel),
                "left_out": panel.left_out,
                FITTED: ordinary.fitted_table(_fitted(ordinary, regression, falls_back)),
            },
            warnings=places.warnings + notices(flags, panel.keys),
        )

    def project(self, fit: Ar2Fit, options: MunicipalAr2Options, request: ForecastRequest) -> Projection:
        estimates = fit.estimates
        uses_ar2 = estimates.model_used == MODEL_NAME
        phi = np.where(uses_ar2[:, np.newaxis], np.column_stack([estimates.phi1, estimates.phi2]), FALLBACK_PHI)
        sigma = np.where(uses_ar2, estimates.sigma, estimates.fallback_sigma)
        origin = _origin(fit)
        previous = np.where(uses_ar2, origin.previous, 0.0)
        catch_up = int(origin.steps_behind.max())
        steps = catch_up + request.horizon
        onward = run_forward(phi, np.zeros((len(phi), steps)), previous, origin.last)
        path = np.column_stack([previous, origin.last, onward])

        # Each place's path begins at its own origin. These are the cells of it that lie in the forecast years.
        wanted = (np.arange(len(phi))[:, np.newaxis], origin.steps_behind[:, np.newaxis] + np.arange(request.horizon))
        centre = onward[wanted]
        effects = _lasting_effects(fit, options, phi, sigma, path)[wanted]
        lasting_errors = effects.shape[2]
        variance = sigma[:, np.newaxis] ** 2 * variance_multipliers(phi, steps)[wanted] + (effects**2).sum(axis=2)
        standard_error = np.sqrt(variance)
        degrees = degrees_of_freedom(estimates.degrees_of_freedom, options)
        joint_shocks = JointShocks.draw(fit.shocks.shock, degrees, lasting_errors + steps, request.seed)
        is_after_origin = np.arange(steps) >= catch_up - origin.steps_behind[:, np.newaxis]
        yearly_sigma = sigma[:, np.newaxis] * is_after_origin

        def draw(rows: Ints) -> Floats:
            shocks = joint_shocks.of(rows)
            yearly_shocks = yearly_sigma[rows, :, np.newaxis] * shocks[:, lasting_errors:]
            errors = run_forward(phi[rows], yearly_shocks)[:, catch_up:]
            for source in range(lasting_errors):
                errors += effects[rows, :, source, np.newaxis] * shocks[:, np.newaxis, source]
            return np.asarray(np.maximum(centre[rows, :, np.newaxis] + errors, 0.0))

        years = fit.area.timeline.future(request.horizon)
        return Projection(
            paths=PathsByKey(keys=estimates.keys, years=years, central=np.maximum(centre, 0.0), draw=draw),
            bands_at=lambda rows, levels: Bands.student(centre[rows], standard_error[rows], degrees[rows], levels),
            last_estimate=estimates.last_estimate,
            model_used=estimates.model_used,
            flags=estimates.flags,
        )


class _Origin(NamedTuple):
    """Holds the two figures that each place's path runs on from. The arrays are (place,)."""

    previous: Floats
    last: Floats
    steps_behind: Ints  # that the path runs before it reaches the forecast years


def _origin(fit: Ar2Fit) -> _Origin:
    estimates = fit.estimates
    if estimates.start is None or estimates.before_start is None:
        # Only a fallback can then be out of date, and `_lasting_effects` allows for that.
        steps_behind = np.zeros(len(estimates.last_estimate), dtype=np.int64)
        return _Origin(previous=estimates.previous_estimate, last=estimates.last_estimate, steps_behind=steps_behind)
    timeline = fit.area.timeline
    return _Origin(
        previous=estimates.before_start,
        last=estimates.start.start_estimate,
        steps_behind=(timeline.last_year - estimates.start.start_year) // timeline.step,
    )


def _with_start(estimates: Ar2Estimates, ordinary: OrdinaryYears, previous: Previous) -> Ar2Estimates:
    uses_ar2 = estimates.model_used == MODEL_NAME
    return replace(
        estimates,
        start=Start.of(ordinary),
        before_start=np.where(uses_ar2, previous.value, np.nan),
        before_start_se=np.where(uses_ar2, previous.standard_error, np.nan),
    )


def _estimates(
    ordinary: OrdinaryYears, regression: LeastSquares, walk: RandomWalk, falls_back: Bools, flags: Texts
) -> Ar2Estimates:
    """Set each place's AR(2) beside the random walk that stands in for it where it `falls_back`."""
    panel = ordinary.panel
    is_short = regression.equations < FEWEST_EQUATIONS
    phi = np.where(is_short[:, np.newaxis], np.nan, regression.phi)
    phi_standard_error = np.where(is_short[:, np.newaxis], np.nan, regression.phi_standard_error)
    # Two zeros in a row are a place that was emptied, not an error that next year may undo.
    is_emptied = (panel.values[:, -2:] == 0).all(axis=1) & (walk.last == 0)
    return Ar2Estimates(
        keys=panel.keys,
        phi1=phi[:, 0],
        phi1_se=phi_standard_error[:, 0],
        phi2=phi[:, 1],
        phi2_se=phi_standard_error[:, 1],
        phi_correlation=np.where(is_short, np.nan, regression.phi_correlation),
        sigma=regression.sigma,
        fallback_sigma=np.where(is_emptied, 0.0, walk.sigma),
        degrees_of_freedom=np.where(falls_back, walk.degrees_of_freedom, regression.equations - COEFFICIENTS),
        last_year=panel.timeline.years[last_observed(panel.values)],
        last_estimate=last_values(panel.values),
        previous_estimate=panel.values[:, -2],
        model_used=np.where(falls_back, "constant", MODEL_NAME),
        flags=flags,
    )


def _fitted(ordinary: OrdinaryYears, regression: LeastSquares, falls_back: Bools) -> Floats:
    """Forecast each year from the two before it, or from the last estimate where a place falls back on that."""
    values = ordinary.values
    by_ar2 = np.full(values.shape, np.nan)
    by_ar2[:, COEFFICIENTS:] = regression.phi[:, :1] * values[:, 1:-1] + regression.phi[:, 1:] * values[:, :-2]
    follows_step = np.append(False, ordinary.is_step[:-1])
    by_ar2[:, ordinary.is_step | follows_step] = np.nan
    by_last_estimate = one_step_forecasts(values, np.zeros(1), ordinary.is_step)
    return np.where(falls_back[:, np.newaxis], by_last_estimate, by_ar2)


def _past_shocks(ordinary: OrdinaryYears, regression: LeastSquares, falls_back: Bools) -> PastShocks:
    panel = ordinary.panel
    change, spans = changes(ordinary.values, ordinary.is_step)
    # The first change has no residual, since an equation needs two earlier values.
    residuals = np.pad(regression.residuals, ((0, 0), (1, 0)), constant_values=np.nan)
    shocks = np.where(falls_back[:, np.newaxis], change / np.sqrt(spans), residuals)[:, -SHOCK_YEARS:]
    return PastShocks(keys=unlabelled(panel.keys), year=panel.timeline.years[-shocks.shape[1] :], shock=shocks)


def _lasting_effects(fit: Ar2Fit, options: MunicipalAr2Options, phi: Floats, sigma: Floats, path: Floats) -> Floats:
    """Give (place, step, source) the effects of the unit errors that are drawn once for a whole path.

    For an AR(2) they are the errors of its coefficients. For a fallback there is one: the changes since a last
    estimate that is out of date. With interventions the path itself runs through those years, and a third source is
    the error of `before_start`. `path` is the origin's two values followed by the forecast.
    """
    estimates = fit.estimates
    timeline = fit.area.timeline
    horizon = path.shape[1] - COEFFICIENTS
    effects = np.zeros((len(phi), horizon, LASTING_ERRORS))
    if estimates.start is None:
        steps_behind = (timeline.last_year - estimates.last_year) / timeline.step
        effects[:, :, 0] = (sigma * np.sqrt(steps_behind))[:, np.newaxis]
    if options.intervals == "full":
        uses_ar2 = estimates.model_used == MODEL_NAME
        standard_errors = np.column_stack([estimates.phi1_se, estimates.phi2_se])
        effects[uses_ar2] = estimation_effects(phi, standard_errors, estimates.phi_correlation, path)[uses_ar2]
    if estimates.before_start_se is None:
        return effects
    of_previous = run_forward(phi, np.zeros((len(phi), horizon)), previous=np.nan_to_num(estimates.before_start_se))
    return np.dstack([effects, of_previous])
