"""`mortality`: each age's recent decline, fading into a long-term one.

For the death rate m at age x, with T the last year and y the years after it. A decline is a yearly fall of log m.

    (1)  decline(H) = minus the least-squares slope of log m over the years, with weights that halve every H years
                      back, smoothed over age
    (2)  past = decline(30), drawn towards the usual decline as far as it is noisy; recent = decline(3), towards past.
         The sexes share the mean of their past declines, and each takes a quarter of the other's recent one
    (3)  first = (recent + the larger of past and final) / 2,    final = the option `long_term_decline`
    (4)  J = log of the mean of the last years' rates, each carried to T along (past + recent) / 2
    (5)  log m(x, T+y) = J - final y - (first - final) W(y)

W(y) sums a weight that falls from 1 to 0 in 40 years, so from then on every rate falls by `final` alone.

`history.py` has (1) and (4), `estimation.py` (2) and (3), and `declines.py` (5). `sexes.py` keeps the sexes in order,
`errors.py` gives the bounds, and `parameters.py` stores the fit. `recognition.py` tells death rates from other rates.
`implausible_starts.py` caps (3), and warns of last years that lie far off their trend.
Old age is closed by `old_ages.py`, by `added_group.py` above a closed top group, and by `growing_group.py` in an open
one.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.notices import notice
from cohortcast.core.tidy import Table
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.rates import Rates
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.base import Estimation, ForecastRequest, Progress
from cohortcast.models.mortality.age_pattern_model import AgePatternFit, AgePatternModel, every_age
from cohortcast.models.mortality.converging import growing_group, old_ages
from cohortcast.models.mortality.converging.added_group import with_old_age_closed
from cohortcast.models.mortality.converging.declines import FADING_YEARS, TAPER_AGES, fall
from cohortcast.models.mortality.converging.errors import fan_around, without_swings_in_open_group
from cohortcast.models.mortality.converging.estimation import USUAL_DECLINE, doubts_about_start, estimate
from cohortcast.models.mortality.converging.history import History
from cohortcast.models.mortality.converging.parameters import MortalityFit, MortalityPopulation
from cohortcast.models.mortality.converging.recognition import (
    can_be_mortality,
    require_quantity_of_mortality,
    require_shape_of_mortality,
)
from cohortcast.models.mortality.fitted_rates import WithFitted
from cohortcast.models.mortality.life_expectancy import death_rates
from cohortcast.stats.fan import Fan
from cohortcast_schemas import MortalityOptions, Notice, Quantity


class Mortality(AgePatternModel[MortalityOptions, MortalityPopulation]):
    """The recommended model of death rates."""

    name = "mortality"
    summary = "The recommended forecast of death rates and life expectancy: recent declines fade into a long-term one."
    needs = "By `age`: `deaths` and `exposure`, death rates, or probabilities of dying. Other keys are populations."
    source = "This project's own method, chosen by backtests; Kannisto's curve for old age."
    example = {"series": "example-mortality", "horizon": 20}
    charted_parameters = {
        ("by_age", "jump_off"): "Log death rate at the start",
        ("by_age", "first_decline"): "Yearly decline at first",
        ("by_age", "final_decline"): "Yearly decline in the long run",
    }
    options_type = MortalityOptions
    fit_type = MortalityFit

    def takes(self, keys: Collection[str], values: Mapping[str, Quantity]) -> bool:
        return "age" in keys and any(can_be_mortality(quantity) for quantity in values.values())

    def check(self, data: Data, options: MortalityOptions) -> MortalityOptions:
        is_stated = options.transform == "log"
        if not is_stated:
            require_quantity_of_mortality(data)
        jump_off = "smoothed" if options.jump_off == "auto" else options.jump_off
        options = options.model_copy(update={"transform": "log", "jump_off": jump_off})
        options = self.settle_data_options(data, options)
        surfaces = self.surfaces(data, options)
        if not is_stated:
            require_shape_of_mortality(data, surfaces)
        self.check_assumptions(surfaces, options)
        return options

    def rates(self, data: Data, options: MortalityOptions) -> Rates:
        assert options.ages is not None
        rates = every_age(data, options)
        is_pooling = options.older_ages == "pool"
        if is_pooling and options.ages[1] < rates.groups.starts[-1]:
            # The pool must take in the ages beyond the data too.
            return with_old_age_closed(rates, is_top_closed=False).between(options.ages, "mortality", pool=True)
        kept = rates.between(options.ages, "mortality", pool=is_pooling)
        return with_old_age_closed(kept, is_top_closed=not is_pooling)

    def fit(
        self, data: Data, options: MortalityOptions, progress: Progress
    ) -> Estimation[AgePatternFit[MortalityPopulation]]:
        surfaces = self.surfaces(data, options)
        ordinary = self.histories(surfaces, options)
        histories = []
        for done, surface in enumerate(ordinary):
            progress(done / len(ordinary))
            histories.append(History.of(surface))

        parts = []
        populations = estimate(surfaces.each, histories, options)
        for history, population in zip(histories, populations, strict=True):
            warnings = old_ages.thin_notices(history) if options.jump_off == "smoothed" else []
            warnings += growing_group.growth_notices(history.surface, population.by_population.open_rate_factor)
            warnings += doubts_about_start(history, population, options)
            parts.append(WithFitted(fit=population, diagnostics={}, warnings=warnings, fitted=history.fitted))
        whole = self.combine(data, options, surfaces, ordinary, parts)
        warnings = [*whole.warnings, *old_ages.early_stop_notices(surfaces.groups), *_assumption_notices(options)]
        return replace(whole, warnings=warnings)

    def fan(self, population: MortalityPopulation, options: MortalityOptions, horizon: int, step: int) -> Fan:
        by_age = population.by_age
        years_ahead = step * np.arange(1.0, horizon + 1)
        fallen = fall(by_age.first_decline, by_age.final_decline, years_ahead)
        centre = by_age.residuals.jump_off[:, np.newaxis] - fallen
        return fan_around(centre, population, step, is_classic=options.intervals == "classic")

    def life_table_fan(
        self, population: MortalityPopulation, options: MortalityOptions, timeline: Timeline, horizon: int
    ) -> Fan:
        fan = self.assumed_fan(without_swings_in_open_group(population), options, timeline, horizon)
        centre = fan.centre.copy()
        centre[-1] += np.log(population.by_population.open_rate_factor)
        return replace(fan, centre=centre)

    def observed_life_tables(self, surfaces: Sequence[Surface]) -> Table:
        return super().observed_life_tables([growing_group.for_life_tables(surface) for surface in surfaces])

    def life_tables(
        self, fit: AgePatternFit[MortalityPopulation], number: int, options: MortalityOptions, request: ForecastRequest
    ) -> dict[str, Table]:
        tables = super().life_tables(fit, number, options, request)
        population = fit.populations[number]
        ages = population.by_age.ages
        if old_ages.stops_early(replace(ages.groups, is_open=population.by_population.has_open_group)):
            rates = death_rates(self.life_table_fan(population, options, fit.timeline, request.horizon).centre)
            years = fit.timeline.future(request.horizon)
            tables["life_table"] = old_ages.extended_life_table(population.by_population.keys, ages, rates, years)
        return tables


def _assumption_notices(options: MortalityOptions) -> list[Notice]:
    """Say that the default long-term decline is an assumption. One that the user chose needs no warning."""
    if options.long_term_decline != USUAL_DECLINE:
        return []
    message = (
        f"Death rates up to age {TAPER_AGES[0]} are assumed to fall by {options.long_term_decline:.1%} a year in the "
        f"long run, and each age's recent decline fades into that over {FADING_YEARS} years. This is an assumption, "
        "and does not come from your data. It suited rich countries from 1980 to 2019, and was too hopeful where "
        "progress stalled, as in the USA from 2010. Set `long_term_decline` to try another."
    )
    return [notice("long_term_decline_assumed", message)]
