"""`municipal_ar2`: the AR(2) of Palit et al., with their variance flag and fallback."""

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.flags import fits_exactly, joined, notices
from cohortcast.core.forecast_tables import degrees_of_freedom
from cohortcast.core.keyed_tables import by_year, keys_of, unlabelled
from cohortcast.core.tidy import FLAGS, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.base import Estimation, ForecastRequest, Progress
from cohortcast.models.municipal import ar2_estimation as ar2
from cohortcast.models.municipal.history import find_jumps
from cohortcast.models.municipal.places import PlacesModel
from cohortcast.models.municipal.projection import Projection
from cohortcast.stats.arima.diagnostics import largest_inverse_root
from cohortcast.stats.arrays import Floats, Ints, divide, first_observed
from cohortcast.stats.intervals import Bands
from cohortcast.stats.joint_shocks import SHOCK_YEARS, JointShocks
from cohortcast.stats.random_walk import RandomWalk, changes
from cohortcast_schemas import MunicipalAr2Options

FEWEST_EQUATIONS = 3
FLAG_HORIZON = 3  # a flag on the one-step error would miss explosive fits
LAST_ESTIMATE = np.array([1.0, 0.0])  # the fallback, written as an AR(2)


class MunicipalAr2(PlacesModel[MunicipalAr2Options]):
    name = "municipal_ar2"
    summary = "Projects each place's next estimates by an AR(2), or by its last estimate where that fit is poor."
    source = "Palit, Sweet, Winsborough, Krebs and Kale: projections for Wisconsin's revenue sharing, eq. 13."
    example = {"series": "example-towns", "horizon": 3}
    options_type = MunicipalAr2Options
    fewest_years = FEWEST_EQUATIONS + 2

    def fit(self, data: Data, options: MunicipalAr2Options, progress: Progress) -> Estimation[Tables]:
        places = self.places(data)
        panel = places.panel
        values, years = panel.values, panel.timeline.years
        fit, walk, jumps = ar2.fit_ar2(values), RandomWalk.fit(values), find_jumps(values)
        relative_error = divide(fit.sigma * np.sqrt(ar2.shock_variance(fit.phi, FLAG_HORIZON)[:, -1]), walk.last)

        flags = dict(places.flags)
        short, empty = fit.equations < FEWEST_EQUATIONS, walk.last == 0
        recent_gap = np.isnan(values[:, -2:]).any(axis=1) & ~short
        unfit = short | empty | recent_gap | flags["constant_series"]
        flags |= {
            "too_short": short,
            "new_place": short & (first_observed(values) > 0),
            "recent_gap": recent_gap,
            "high_variance": ~unfit & (relative_error > options.variance_limit),
            "exact_fit": ~unfit & fits_exactly(fit.sigma, values),
            **jumps.flags(),
        }
        falls_back = unfit | (flags["high_variance"] & options.fallback)
        # Two zeros in a row are a place that was emptied, not an error that next year may undo.
        fallback_sigma = np.where((values[:, -2:] == 0).all(axis=1), 0.0, walk.sigma)

        change, span = changes(values)
        residuals = np.pad(fit.residuals, ((0, 0), (1, 0)), constant_values=np.nan)
        shocks = np.where(falls_back[:, None], change / np.sqrt(span), residuals)[:, -SHOCK_YEARS:]
        phi, phi_error = (np.where(short[:, None], np.nan, pair) for pair in (fit.phi, fit.phi_error))
        status = {"model_used": np.where(falls_back, "constant", self.name), FLAGS: joined(flags)}
        estimates = {
            "phi1": phi[:, 0],
            "phi1_se": phi_error[:, 0],
            "phi2": phi[:, 1],
            "phi2_se": phi_error[:, 1],
            "phi_correlation": np.where(short, np.nan, fit.phi_correlation),
            "sigma": fit.sigma,
            "fallback_sigma": fallback_sigma,
            "degrees_of_freedom": np.where(falls_back, walk.degrees_of_freedom, fit.equations - 2),
            "last_year": years[-1 - walk.steps_behind],
            "last_estimate": walk.last,
            "previous_estimate": values[:, -2],
        }
        diagnostics = {
            "equations": fit.equations,
            "residual_variance": fit.sigma**2,
            "relative_error": relative_error,
            "largest_root": np.where(short, np.nan, largest_inverse_root(fit.phi)),
        }
        return Estimation(
            {
                "estimates": panel.keys.beside(estimates | status),
                "shocks": by_year(unlabelled(panel.keys), years[-shocks.shape[1] :], {"shock": shocks}),
                **places.parameters,
            },
            {"fit": panel.keys.beside(diagnostics | status), "jumps": jumps.table(panel), "left_out": panel.left_out},
            places.warnings + notices(flags, panel.keys),
        )

    def project(self, parameters: Tables, options: MunicipalAr2Options, outlook: ForecastRequest) -> Projection:
        estimates, timeline, horizon = (parameters["estimates"], Timeline.stored_in(parameters), outlook.horizon)
        fitted = estimates["model_used"] == self.name
        phi = np.where(fitted[:, None], np.column_stack([estimates["phi1"], estimates["phi2"]]), LAST_ESTIMATE)
        sigma = np.where(fitted, estimates["sigma"], estimates["fallback_sigma"])
        start = np.column_stack([np.where(fitted, estimates["previous_estimate"], 0.0), estimates["last_estimate"]])
        centre = ar2.recur(phi, start[:, 0], start[:, 1], np.zeros((len(phi), horizon)))

        # Two errors that are drawn once for a whole path: in the coefficients, or in an outdated start.
        effects = np.zeros((len(phi), horizon, 2))
        effects[:, :, 0] = (sigma * np.sqrt((timeline.last_year - estimates["last_year"]) / timeline.step))[:, None]
        if options.intervals == "full":
            errors = np.column_stack([estimates["phi1_se"], estimates["phi2_se"]])
            by_estimates = ar2.estimation_effects(phi, errors, estimates["phi_correlation"], np.hstack([start, centre]))
            effects[fitted] = by_estimates[fitted]
        scale = np.sqrt(sigma[:, None] ** 2 * ar2.shock_variance(phi, horizon) + (effects**2).sum(axis=2))
        freedom = degrees_of_freedom(estimates["degrees_of_freedom"], options)
        past = parameters["shocks"]["shock"].reshape(len(phi), -1)
        shocks = JointShocks.draw(past, freedom, 2 + horizon, outlook.seed)

        def paths(rows: Ints) -> Floats:
            drawn = shocks.of(rows)
            error = ar2.recur(phi[rows], 0.0, 0.0, sigma[rows, None, None] * drawn[:, 2:])
            for source in range(2):
                error += effects[rows, :, source, None] * drawn[:, None, source]
            return np.maximum(centre[rows, :, None] + error, 0.0)

        bands, status = (
            Bands.student(centre, scale, freedom, outlook.levels),
            (estimates["model_used"], estimates[FLAGS]),
        )
        return Projection(keys_of(estimates), estimates["last_estimate"], bands, paths, *status)
