"""Makes one population's forecast tables, and their paths, from a model's fans."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cohortcast.core.flags import joined
from cohortcast.core.forecast_tables import forecast_table
from cohortcast.core.keyed_tables import by_year
from cohortcast.core.tidy import FLAGS, Table
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.surfaces import AgeRows
from cohortcast.models.base import ForecastRequest
from cohortcast.models.mortality.cohort_life_expectancy import CohortLifeTables
from cohortcast.models.mortality.life_expectancy import (
    LONGEST_LIFESPAN,
    bounds_at_index_limits,
    bounds_from_draws,
    death_rates,
)
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.fan import Fan, Stream
from cohortcast.stats.transforms import TRANSFORMS
from cohortcast_schemas.options.by_age import AgePatternOptions

JUDGED_LEVEL = 95  # Chosen: one level, so that a row's flag does not depend on those asked for


@dataclass(frozen=True, kw_only=True)
class PopulationForecast:
    """Holds one population's forecast. Each fan is a function of the horizon."""

    model: str
    number: int  # the population's position, which sets its random streams
    ages: AgeRows
    rates_fan: Callable[[int], Fan]
    life_table_fan: Callable[[int], Fan]
    has_one_source_of_error: bool
    options: AgePatternOptions
    timeline: Timeline
    request: ForecastRequest

    @property
    def years(self) -> Ints:
        return self.timeline.future(self.request.horizon)

    def rates(self) -> Table:
        """Make the table `rates`."""
        ages = self.ages
        back = death_rates if self.options.transform == "log" else TRANSFORMS["logit"].back
        rates = self.rates_fan(self.request.horizon).bands(self.request.levels).map(back).among(ages.held)
        in_own_scale = rates.map(lambda figures: figures * (self.options.per or 1))
        return forecast_table(ages.keys, self.years, in_own_scale, ages.model_used(self.model), ages.flags)

    def life_tables(self) -> dict[str, Table]:
        """Make the tables `life_expectancy` and `life_table`."""
        request = self.request
        rules = self.ages.life_tables
        fan = self.life_table_fan(request.horizon)
        columns = rules.columns(death_rates(fan.centre))
        if self.has_one_source_of_error:
            bounds = bounds_at_index_limits(fan, rules, columns["ex"], request.levels)
        else:
            bounds = bounds_from_draws(fan, rules, columns["ex"], request.levels, request.seed, self.number)
        return {
            "life_expectancy": forecast_table(self.ages.keys, self.years, bounds, self.model),
            "life_table": by_year(self.ages.keys, self.years, columns),
        }

    def cohort_life_expectancy(self) -> Table:
        """Make the table of that name."""
        request = self.request
        cohorts = self._cohorts()
        fan = self.life_table_fan(request.horizon + cohorts.further_steps)
        bands = cohorts.bands(fan, request.horizon, (*request.levels, JUDGED_LEVEL))
        is_too_long = self.ages.age_start[:, np.newaxis] + bands.upper[-1] > LONGEST_LIFESPAN
        asked = replace(bands, levels=request.levels, lower=bands.lower[:-1], upper=bands.upper[:-1])
        table = forecast_table(self.ages.keys, self.years, asked, self.model)
        return table.with_columns({FLAGS: joined({"beyond_lifespan": is_too_long.ravel()}, table[FLAGS])})

    def paths(self, table: str, draws: int) -> Iterator[Floats]:
        """Yield (age, path) for each step, from the one set of draws that the tables share. Rates are per person."""
        ages = self.ages
        horizon = self.request.horizon

        def drawn(fan: Fan) -> Iterator[Floats]:
            return fan.centre_and_paths(self.request.seed, self.number, Stream.mortality, draws)

        if table == "cohort_life_expectancy":
            cohorts = self._cohorts()
            yield from cohorts.paths(drawn(self.life_table_fan(horizon + cohorts.further_steps)), horizon)
        elif table == "life_expectancy":
            for log_rates in drawn(self.life_table_fan(horizon)):
                yield ages.life_tables.expectancy(death_rates(log_rates))
        elif self.options.transform == "log":
            yield from map(death_rates, drawn(self.rates_fan(horizon)))
        else:
            for logits in drawn(self.rates_fan(horizon)):
                proportions = ages.held[:, np.newaxis].repeat(logits.shape[1], axis=1)
                proportions[ages.modelled] = TRANSFORMS["logit"].back(logits)
                yield proportions

    def _cohorts(self) -> CohortLifeTables:
        first_log_rates = self.life_table_fan(1).centre[:, 0]
        return CohortLifeTables.of(self.ages.life_tables, self.timeline.step, first_log_rates)
