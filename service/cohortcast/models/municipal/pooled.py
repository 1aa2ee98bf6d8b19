"""`municipal_pooled`: every place grows by the same blend of its own past and its parent's.

With g(i, t) the log growth of place i, the equations of docs/models/municipal_pooled.md are, in `pooling`:

     1  seams, the years when most places jump                     growth.find_seams
     2  w = g without seams, winsorised                            growth.winsorise
     3  x = the last, recent, mean and parent's w; volatility v    growth.GrowthHistory.predictors_at
     4  b*(h) minimises the sum of 0.9^age |y - x b|, b >= 0       weights._least_absolute_deviations
     5  b(h) = b*(h), capped and shrunk to a prior                 weights.fit_weights
     6  P(i, T+h) = P(i, T) exp G(i, h), where G = x b(h)          prediction.PooledMethod.growth
     7  past errors e = c + u, common and own                      errors.past_errors
     8  scale s = (A(size) + k v) / 2                              errors.ScaleRule
     9  q(h, level) = the quantile of |u| / s                      errors._absolute_quantiles
    10  rho(h) = the correlation within a parent                   errors._correlation_within_parents
    11  bounds P exp(+-W), W^2 = (s q)^2 + (z sigma)^2             prediction.PooledMethod.half_width
        and, if growth may last, + (z D)^2                         prediction.PooledMethod.shortfall
    12  joint draws                                                prediction.JointErrors

The method is this service's own. `pooling.estimation.fit_pooled` takes the steps in order.

A named step is a seam, and growth runs evenly across a pulse. Where the history ends in a pulse, T is the last
ordinary step.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortcast.core.data import Data
from cohortcast.core.errors import listing
from cohortcast.core.fits import Fit, Record, Texts
from cohortcast.core.fitted_tables import FITTED, fitted_table
from cohortcast.core.flags import joined, notices
from cohortcast.core.keyed_tables import key_count
from cohortcast.core.notices import notice
from cohortcast.core.paths import PathsByKey
from cohortcast.core.tidy import YEAR, Table
from cohortcast.models.base import Estimation, ForecastRequest, Progress
from cohortcast.models.municipal.jumps import find_jumps
from cohortcast.models.municipal.places import AreaFit, Places, PlacesModel, Start, read_places
from cohortcast.models.municipal.pooling.coverage import coverage_table
from cohortcast.models.municipal.pooling.errors import LEVELS
from cohortcast.models.municipal.pooling.estimation import fit_pooled
from cohortcast.models.municipal.pooling.growth import FEWEST_CHANGES, GrowthHistory
from cohortcast.models.municipal.pooling.prediction import JointErrors, PooledMethod, normal_score
from cohortcast.models.municipal.projection import Projection
from cohortcast.models.ordinary_years import OrdinaryYears, require_changes
from cohortcast.stats.arrays import Bools, Floats, Ints, count_observed, last_observed, last_values, row_medians
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import MunicipalPooledOptions, Notice

MODEL_NAME = "municipal_pooled"
YEARS_TO_BE_CONSTANT = 7  # Chosen: a small place may stand still for fewer by chance
PROGRESS_AFTER_FIT = 0.4  # Chosen: the two refits for `coverage` take the rest


@dataclass(frozen=True, kw_only=True)
class PlaceEstimates(Record):
    """Holds a row for each place."""

    keys: Table
    last_year: Ints  # of the last estimate
    last_estimate: Floats
    start: Start | None = None
    last_growth: Floats  # this and the next three are the rates x
    recent_growth: Floats
    mean_growth: Floats
    parent_growth: Floats
    error_scale: Floats  # s
    model_used: Texts
    flags: Texts


@dataclass(frozen=True, kw_only=True)
class StepWeights(Record):
    """Holds a row for each fitted step ahead."""

    step: Ints
    last_weight: Floats  # this and the next three are the weights b
    recent_weight: Floats
    mean_weight: Floats
    parent_weight: Floats
    common_sigma: Floats  # sigma
    parent_share: Floats  # rho
    examples: Ints  # how many past errors there are


@dataclass(frozen=True, kw_only=True)
class ErrorQuantiles(Record):
    """Holds a row for each fitted step ahead and level."""

    step: Ints
    level: Floats
    quantile: Floats  # q


@dataclass(frozen=True, kw_only=True)
class PooledFit(Fit):
    """Holds the fit of `municipal_pooled`."""

    estimates: PlaceEstimates
    weights: StepWeights
    errors: ErrorQuantiles
    area: AreaFit

    def method(self) -> PooledMethod:
        """Arrange the columns as the matrices that the equations use."""
        places = self.estimates
        steps = self.weights
        weights = [steps.last_weight, steps.recent_weight, steps.mean_weight, steps.parent_weight]
        rates = [places.last_growth, places.recent_growth, places.mean_growth, places.parent_growth]
        return PooledMethod(
            weights=np.column_stack(weights),
            quantiles=self.errors.quantile.reshape(len(steps.step), len(LEVELS)),
            common_sigma=steps.common_sigma,
            parent_share=steps.parent_share,
            examples=steps.examples,
            rates=np.column_stack(rates),
            scale=places.error_scale,
        )


class MunicipalPooled(PlacesModel[MunicipalPooledOptions, PooledFit]):
    """Fits one set of weights to all the places together."""

    name = MODEL_NAME
    summary = "The recommended projection for places: shared weights on recent growth, and intervals from past errors."
    source = "This service's own method; see its page."
    example = {"series": "example-towns", "horizon": 3}
    options_type = MunicipalPooledOptions
    fit_type = PooledFit
    fewest_years = FEWEST_CHANGES + 1

    def check(self, data: Data, options: MunicipalPooledOptions) -> MunicipalPooledOptions:
        options = super().check(data, options)
        if options.named_interventions:
            # Unlike a random walk, the method learns nothing of its errors from a change across a pulse.
            ordinary = read_places(data, options.named_interventions).ordinary
            is_spoilt = _growth_history(ordinary).unusual.spoils_change
            require_changes(int((~is_spoilt).sum()), FEWEST_CHANGES, self.name)
        return options

    def fit(self, data: Data, options: MunicipalPooledOptions, progress: Progress) -> Estimation[PooledFit]:
        places = read_places(data, options.named_interventions)
        panel = places.panel
        ordinary = places.ordinary
        parents = _parent_numbers(panel.keys)
        history = _growth_history(ordinary)
        start_estimates = last_values(ordinary.values)
        method = fit_pooled(history, later_sizes=np.where(start_estimates > 0, start_estimates, 1.0))
        progress(PROGRESS_AFTER_FIT)

        years_used = panel.timeline.years[: ordinary.years_before_final_pulse][-history.people.shape[1] :]
        seam_years = years_used[1:][history.seams]
        is_seam = np.isin(panel.timeline.years[1:], seam_years)
        observed_growth = np.diff(np.log(np.where(panel.values > 0, panel.values, np.nan)))
        seam_changes = row_medians(np.abs(observed_growth.T[is_seam]))
        jumps = find_jumps(ordinary.values, seams=is_seam, is_step=ordinary.is_step)

        is_constant = places.flags["constant_series"] & (count_observed(panel.values) >= YEARS_TO_BE_CONSTANT)
        is_held = is_constant | places.flags["zero_population"]
        flags = places.flags | jumps.flags()
        del flags["borrowed_variance"]  # every interval comes from the whole panel
        flags["constant_series"] = flags["constant_series"] & is_held
        flags["new_place"] = ~is_held & (count_observed(history.winsorised) < FEWEST_CHANGES)
        flags["exact_fit"] = ~is_held & _has_no_width(method)

        fit = PooledFit(
            estimates=_place_estimates(places, method, is_held, joined(flags)),
            weights=_step_weights(method),
            errors=_error_quantiles(method),
            area=places.area,
        )
        observed = panel.values[:, np.isin(panel.timeline.years, years_used)]
        diagnostics = {
            "coverage": coverage_table(ordinary, parents),
            "seams": Table.of({YEAR: seam_years, "median_change": seam_changes}),
            "jumps": jumps.table(panel),
            "left_out": panel.left_out,
            FITTED: fitted_table(panel.keys, years_used, observed, _fitted(history, method, is_held)),
        }
        warnings = [
            *places.warnings,
            *notices(flags, panel.keys),
            *seam_notices(seam_years, ordinary),
            *_window_notices(ordinary, years_used[0]),
        ]
        return Estimation(fit=fit, diagnostics=diagnostics, warnings=warnings)

    def project(self, fit: PooledFit, options: MunicipalPooledOptions, request: ForecastRequest) -> Projection:
        estimates = fit.estimates
        timeline = fit.area.timeline
        method = fit.method()
        if options.intervals == "classic":
            method = method.with_normal_errors()

        # A place whose last estimate is out of date, or lies in a pulse, has further to go.
        start = estimates.start or Start(start_year=estimates.last_year, start_estimate=estimates.last_estimate)
        steps_behind = (timeline.last_year - start.start_year) // timeline.step
        ahead = steps_behind[:, np.newaxis] + np.arange(1, request.horizon + 1)
        is_held = estimates.model_used != MODEL_NAME
        growth = method.growth(ahead)
        growth[is_held] = 0.0
        centre = start.start_estimate[:, np.newaxis] * np.exp(growth)
        shortfall = method.shortfall(ahead, growth) if options.intervals == "lasting" else None

        def bands_at(rows: Ints, levels: Sequence[int]) -> Bands:
            scale = method.scale[rows, np.newaxis]
            own_shortfall = None if shortfall is None else shortfall[rows]
            half_widths = np.array(
                [method.half_width(ahead[rows], scale, normal_score(level), own_shortfall) for level in levels]
            )
            half_widths[:, is_held[rows]] = 0.0
            lower = centre[rows] * np.exp(-half_widths)
            upper = centre[rows] * np.exp(half_widths)
            return Bands(levels=tuple(levels), centre=centre[rows], lower=lower, upper=upper)

        parents = _parent_numbers(estimates.keys)
        joint_errors = JointErrors(method=method, ahead=ahead, parents=parents, seed=request.seed, shortfall=shortfall)

        def draw(rows: Ints) -> Floats:
            errors = joint_errors.of(rows)
            errors[is_held[rows]] = 0.0
            return np.asarray(centre[rows, :, np.newaxis] * np.exp(errors))

        return Projection(
            paths=PathsByKey(keys=estimates.keys, years=timeline.future(request.horizon), central=centre, draw=draw),
            bands_at=bands_at,
            last_estimate=estimates.last_estimate,
            model_used=estimates.model_used,
            flags=estimates.flags,
        )


def _growth_history(ordinary: OrdinaryYears) -> GrowthHistory:
    people = ordinary.values[:, : ordinary.years_before_final_pulse]
    return GrowthHistory.of(people, _parent_numbers(ordinary.panel.keys), ordinary.unusual)


def _fitted(history: GrowthHistory, method: PooledMethod, is_held: Bools) -> Floats:
    """Forecast each year of the history from those before it, by the weights for one step ahead."""
    fitted = np.full(history.people.shape, np.nan)
    for origin in range(FEWEST_CHANGES, history.last_origin):
        if not history.unusual.is_pulse[origin] and not history.unusual.is_step[origin + 1]:
            growth = history.predictors_at(origin).rates @ method.weights[0]
            fitted[:, origin + 1] = history.people[:, origin] * np.exp(np.where(is_held, 0.0, growth))
    return fitted


def _parent_numbers(places: Table) -> Ints:
    """Number the parents in order of their first places. The places with none share one number."""
    if "parent" not in places:
        return np.zeros(key_count(places), dtype=np.int64)
    numbers, _ = pd.factorize(places["parent"], use_na_sentinel=False)
    return np.asarray(numbers, dtype=np.int64)


def _has_no_width(method: PooledMethod) -> Bools:
    """Mark the places whose interval of one standard deviation, one step ahead, has no width."""
    one_step = np.ones(len(method.scale), dtype=np.int64)
    return np.asarray(method.half_width(one_step, method.scale, z=np.ones(1)) == 0)


def _place_estimates(places: Places, method: PooledMethod, is_held: Bools, flags: Texts) -> PlaceEstimates:
    panel = places.panel
    last, recent, mean, parent = method.rates.T
    return PlaceEstimates(
        keys=panel.keys,
        last_year=panel.timeline.years[last_observed(panel.values)],
        last_estimate=last_values(panel.values),
        start=Start.of(places.ordinary),
        last_growth=last,
        recent_growth=recent,
        mean_growth=mean,
        parent_growth=parent,
        error_scale=method.scale,
        model_used=np.where(is_held, "constant", MODEL_NAME),
        flags=flags,
    )


def _step_weights(method: PooledMethod) -> StepWeights:
    last, recent, mean, parent = method.weights.T
    return StepWeights(
        step=np.arange(1, len(method.weights) + 1),
        last_weight=last,
        recent_weight=recent,
        mean_weight=mean,
        parent_weight=parent,
        common_sigma=method.common_sigma,
        parent_share=method.parent_share,
        examples=method.examples,
    )


def _error_quantiles(method: PooledMethod) -> ErrorQuantiles:
    steps = np.arange(1, len(method.quantiles) + 1)
    return ErrorQuantiles(
        step=steps.repeat(len(LEVELS)), level=np.tile(LEVELS, len(steps)), quantile=method.quantiles.ravel()
    )


def seam_notices(seam_years: Ints, ordinary: OrdinaryYears) -> list[Notice]:
    """Name the years whose changes were not read as growth."""
    if not len(seam_years):
        return []
    is_named = np.isin(seam_years, ordinary.panel.timeline.years[ordinary.is_step])
    message = ""
    if not is_named.all():
        found = ", ".join(map(str, seam_years[~is_named]))
        message += f"Most places jump in {found}, as when a census re-bases the estimates. "
    if is_named.any():
        named = ", ".join(map(str, seam_years[is_named]))
        message += f"The interventions name a step in {named}, and every place keeps its new level. "
    message += "Those changes were not read as growth. The next such seam cannot be foreseen."
    return [notice("census_seam", message)]


def _window_notices(ordinary: OrdinaryYears, first_year_used: int) -> list[Notice]:
    """Warn of the interventions that are older than all that the method learns from."""
    too_early = [f"the {each.kind} in {each.year}" for each in ordinary.interventions if each.year < first_year_used]
    if not too_early:
        return []
    message = f"The model learns from {first_year_used} on, so the forecast is the same without {listing(too_early)}."
    return [notice("intervention_unused", message)]
