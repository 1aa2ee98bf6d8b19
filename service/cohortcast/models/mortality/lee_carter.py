"""`lee_carter`: one index over time, and each age's response to it.

For the death rate m at age x in year t, with T the last year and h the steps after it:

    (1)  log m(x, t) = ax + bx kt                              bx sums to 1, and kt to 0 before any adjustment
    (2)  kt = drift + rho k(t-1) + sigma e                     rho = 1 for a random walk
    (3)  k(T+h) - k(T) = (drift + (rho - 1) k(T)) S(h)         S(h) = 1 + rho + ... + rho^(h-1)
    (4)  log m(x, T+h) = J(x) + bx (k(T+h) - k(T))             J is the jump-off
    (5)  variance = bx^2 (sigma^2 (1 + rho^2 + ... + rho^(2h-2)) + (drift_se S(h))^2)

With `coherent`, all populations share bx kt, and each adds a factor of its own to (1), (4) and (5):

    (6)  own_bx own_kt,    own_kt = own_rho own_k(t-1) + own_sigma e

With `recent_trend`, (4) gains each age's recent slope less that of (4), which fades with the years y ahead:

    (7)  the sum over the steps up to h of 0.9 (excess(x) 0.97^y + detail(x) 0.85^y)

Proportions take the logit in place of the log. With `smooth_trend`, the bx of (4) to (7) are smoothed over age.

Sources: Lee and Carter (1992) for (1) to (5); Lee and Miller (2001) for the adjustment of kt to life expectancy;
Brouhns, Denuit and Vermunt (2002) for the Poisson fit; Li and Lee (2005) for (6).

`lee_carter_estimation.py` estimates the parameters, and `lee_carter_fit.py` stores them. Here, `index_change` is (3),
`central_path` is (4), and `index_sources` is (5). `residuals.py` has J and what full bounds add to (5).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.forecast_tables import TableDescription
from cohortcast.core.keyed_tables import concatenated
from cohortcast.core.paths import Paths
from cohortcast.core.tidy import Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.base import Estimation, ForecastRequest, Progress
from cohortcast.models.descriptions import Measures
from cohortcast.models.mortality.age_pattern_model import AgePatternFit, AgePatternModel
from cohortcast.models.mortality.index_forecasts import KT, KT_DESCRIPTION, index_paths, index_table
from cohortcast.models.mortality.lee_carter_estimation import estimate_population, fit_factor, pooled
from cohortcast.models.mortality.lee_carter_fit import (
    IndexModel,
    LeeCarterFit,
    LeeCarterPopulation,
    RecentTrend,
)
from cohortcast.models.mortality.residuals import residual_sources
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import Fan, Source
from cohortcast_schemas import LeeCarterOptions

RECENT_WEIGHT = 0.9  # Tuned: benchmarks.by_age
EXCESS_KEPT = 0.97  # Tuned: benchmarks.by_age. The share that is left after each year
DETAIL_KEPT = 0.85  # Chosen: detail across ages belongs to cohorts that move on, so it fades first


class LeeCarter(AgePatternModel[LeeCarterOptions, LeeCarterPopulation]):
    """Lee and Carter's model, with its usual variants as options."""

    name = "lee_carter"
    summary = "Death rates or proportions by age from one index over time, with life tables."
    source = "Lee and Carter (1992); Lee and Miller (2001); Brouhns, Denuit and Vermunt (2002); Li and Lee (2005)."
    example = {"series": "example-mortality", "horizon": 20}
    charted_parameters = {
        ("by_age", "ax"): "Mean level by age",
        ("by_age", "bx"): "Each age's response",
        ("by_year", "kt"): "Index over time",
    }
    forecast_tables = (*AgePatternModel.forecast_tables, KT)
    options_type = LeeCarterOptions
    fit_type = LeeCarterFit

    def check(self, data: Data, options: LeeCarterOptions) -> LeeCarterOptions:
        options = self.settle_data_options(data, options)
        surfaces = self.surfaces(data, options)
        is_mortality = options.transform == "log"
        if options.adjust == "auto":
            options = options.model_copy(update={"adjust": _default_adjustment(options)})
        if options.jump_off == "auto":
            options = options.model_copy(update={"jump_off": "smoothed" if is_mortality else "observed"})

        if not is_mortality and (options.method != "svd" or options.adjust != "none"):
            raise Invalid(
                "unsuitable_options", 'Proportions take "method": "svd" and "adjust": "none". Remove the other.'
            )
        needs_counts = options.method == "poisson" or options.adjust in ("deaths", "deaths_by_age")
        if needs_counts and surfaces.each[0].counts is None:
            raise Invalid(
                "missing_column",
                'The Poisson method and the adjustments to deaths need exposure. Add it, or use "method": "svd" with '
                '"adjust": "e0" or "none".',
            )
        self.check_assumptions(surfaces, options)
        if options.coherent:
            _require_common_cells(self.histories(surfaces, options))
        return options

    def fit(
        self, data: Data, options: LeeCarterOptions, progress: Progress
    ) -> Estimation[AgePatternFit[LeeCarterPopulation]]:
        surfaces = self.surfaces(data, options)
        histories = self.histories(surfaces, options)
        common = None
        if options.coherent:
            common = fit_factor(pooled(histories), options)
            surfaces = replace(surfaces, warnings=surfaces.warnings + common.warnings)

        parts = []
        for done, history in enumerate(histories):
            progress(done / len(histories))
            parts.append(estimate_population(history, options, common))
        return self.combine(data, options, surfaces, histories, parts)

    def forecast(
        self, fit: AgePatternFit[LeeCarterPopulation], options: LeeCarterOptions, request: ForecastRequest
    ) -> Tables:
        tables = dict(super().forecast(fit, options, request))
        if request.only in (None, KT):
            fans = [index_fan(population, options, fit.timeline, request.horizon) for population in fit.populations]
            tables[KT] = index_table(
                _population_keys(fit), fit.timeline.future(request.horizon), fans, request, self.name
            )
        return tables

    def describe_tables(self, measures: Measures, options: LeeCarterOptions) -> dict[str, TableDescription]:
        return super().describe_tables(measures, options) | {KT: KT_DESCRIPTION}

    def sample_paths(
        self, fit: AgePatternFit[LeeCarterPopulation], options: LeeCarterOptions, request: ForecastRequest, draws: int
    ) -> Paths:
        if request.only != KT:
            return super().sample_paths(fit, options, request, draws)
        fans = [index_fan(population, options, fit.timeline, request.horizon) for population in fit.populations]
        return index_paths(_population_keys(fit), fit.timeline.future(request.horizon), fans, request, draws)

    def has_one_source_of_error(self, options: LeeCarterOptions) -> bool:
        return options.intervals == "classic" and not options.coherent

    def fan(self, population: LeeCarterPopulation, options: LeeCarterOptions, horizon: int, step: int) -> Fan:
        fit = replace(population, by_age=population.by_age.take(population.by_age.ages.modelled))
        centre = central_path(fit, horizon, step)
        sources = index_sources(fit, options, horizon)
        if options.intervals == "classic":
            return Fan(centre=centre, sources=sources, degrees_of_freedom=np.inf)

        sources += residual_sources(
            fit.by_age.residuals,
            fit.by_age.ages.age_start,
            centre,
            steps_fitted=len(fit.by_year.year) - 1,
            has_counts=fit.by_population.has_counts,
            shared=options.coherent,
        )
        return Fan(centre=centre, sources=sources, degrees_of_freedom=float(fit.by_population.degrees_of_freedom))


def geometric_sums(rho: float, horizon: int) -> Floats:
    """Compute S(h) = 1 + rho + ... + rho^(h-1) for each step. For a random walk it is h."""
    return np.cumsum(rho ** np.arange(horizon))


def index_change(index: IndexModel, last_kt: float, horizon: int) -> Floats:
    """Apply equation 3: the expected change of kt since the last year, for each step."""
    first_change = index.drift + (index.rho - 1) * last_kt
    return first_change * geometric_sums(index.rho, horizon)


def central_path(fit: LeeCarterPopulation, horizon: int, step: int) -> Floats:
    """Apply equation 4, and 6 and 7 where the fit has them: log rates or logits, as (age, step)."""
    by_age = fit.by_age
    kt_change = index_change(fit.by_population.index, fit.by_year.kt[-1], horizon)
    centre = by_age.residuals.jump_off[:, np.newaxis] + np.outer(by_age.forecast_bx, kt_change)
    if by_age.own is not None:
        centre += np.outer(by_age.own.forecast_own_bx, own_index_change(fit, horizon))
    if by_age.recent is not None:
        centre = with_recent_trend(centre, by_age.recent, step)
    return np.asarray(centre)


def own_index_change(fit: LeeCarterPopulation, horizon: int) -> Floats:
    """Apply equation 6: the expected change of own_kt since the last year, as it returns to 0."""
    own_index = fit.by_population.own_index
    assert own_index is not None and fit.by_year.own_kt is not None
    ahead = np.arange(1, horizon + 1)
    return np.asarray((own_index.own_rho**ahead - 1) * fit.by_year.own_kt[-1])


def with_recent_trend(centre: Floats, recent: RecentTrend, step: int) -> Floats:
    """Add equation 7 to a central path (age, step)."""
    years_ahead = step * np.arange(1.0, centre.shape[1] + 1)
    excess = np.outer(recent.recent_excess, np.cumsum(RECENT_WEIGHT * EXCESS_KEPT**years_ahead))
    detail = np.outer(recent.recent_detail, np.cumsum(RECENT_WEIGHT * DETAIL_KEPT**years_ahead))
    return centre + excess + detail


def index_sources(fit: LeeCarterPopulation, options: LeeCarterOptions, horizon: int) -> list[Source]:
    """Give the terms of equation 5, and that of 6, as sources of error. Their order sets their seeds."""
    sources = _common_sources(fit.by_age.forecast_bx, fit.by_population.index, options, horizon)
    own = fit.by_age.own
    own_index = fit.by_population.own_index
    if own is not None and own_index is not None:
        sources.append(Source.recurring(own.forecast_own_bx * own_index.own_sigma, persistence=own_index.own_rho))
    return sources


def _common_sources(bx: Floats, index: IndexModel, options: LeeCarterOptions, horizon: int) -> list[Source]:
    """Give the two terms of equation 5."""
    shocks = Source.recurring(bx * index.sigma, persistence=index.rho)
    sources = [replace(shocks, shared=options.coherent)]
    if options.drift_error:
        drift_error = Source.lasting(bx * index.drift_se, growth=geometric_sums(index.rho, horizon))
        sources.append(replace(drift_error, shared=options.coherent))
    return sources


def index_fan(fit: LeeCarterPopulation, options: LeeCarterOptions, timeline: Timeline, horizon: int) -> Fan:
    """Forecast kt itself, with the draws that the rates have. It runs on through a last pulse, and takes no target."""
    steps_behind = int(timeline.last_year - fit.by_year.year[-1]) // timeline.step
    index = fit.by_population.index
    last_kt = fit.by_year.kt[-1]
    centre = last_kt + index_change(index, last_kt, steps_behind + horizon)
    fan = Fan(
        centre=centre[np.newaxis],
        sources=_common_sources(np.ones(1), index, options, steps_behind + horizon),
        degrees_of_freedom=np.inf if options.intervals == "classic" else float(fit.by_population.degrees_of_freedom),
    )
    return fan.after(steps_behind)


def _population_keys(fit: AgePatternFit[LeeCarterPopulation]) -> Table:
    return concatenated([population.by_population.keys for population in fit.populations])


def _default_adjustment(options: LeeCarterOptions) -> str:
    """Choose what `"adjust": "auto"` stands for."""
    if options.transform != "log" or options.method != "svd":
        return "none"
    return "deaths" if options.preset else "e0"


def _require_common_cells(surfaces: Sequence[Surface]) -> None:
    """Refuse populations that cannot be pooled for a common factor."""
    layouts = {(tuple(surface.years[surface.has_data]), tuple(surface.modelled)) for surface in surfaces}
    if len(surfaces) == 1 or len(layouts) > 1:
        raise Invalid(
            "unsuitable_options",
            "`coherent` needs two or more populations, such as both sexes, with values in the same years and "
            "ages. Change `where`, from_year or `ages`.",
        )
