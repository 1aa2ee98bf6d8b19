"""`age_period_cohort`: the actuaries' family of mortality models, in which a generation can differ from the next.

For the age x, the year t and the year of birth c = t - x:

    (1)  eta(x, t) = a(x) + the sum over i of bi(x) ki(t) + g(c),    which is log m(x, t), or the logit of q(x, t)
    (2)  the ki follow a joint random walk with drift
    (3)  g, or its change from one cohort to the next, follows an AR(1)
    (4)  log m(x, T+h) = J(x) + log m(x; eta(x, T+h)) - log m(x; eta(x, T))

where T is the last year and J is the jump-off. The bounds take (4) as linear in eta. An open group holds many
cohorts, so it is not fitted: it moves with the oldest age that is.

Source: the R package StMoMo (Villegas, Kaishev and Millossovich), which follows Renshaw and Haberman (2006), Cairns
and others (2009) and Plat (2009).

`structures.py` has the forms of (1), which `glm.py` fits to the `cells.py`. `estimation.py` estimates (2),
`cohort_effects.py` is (3), and `prediction.py` is (4). `residuals.py` has J and what full bounds add.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.fitted_tables import FITTED
from cohortcast.core.forecast_tables import TableDescription
from cohortcast.core.keyed_tables import concatenated
from cohortcast.core.notices import notice
from cohortcast.core.paths import Paths
from cohortcast.core.tidy import Table, Tables
from cohortcast.models.ages.preparation import FEWEST_AGES
from cohortcast.models.ages.surfaces import Surfaces
from cohortcast.models.base import Estimation, ForecastRequest, Progress
from cohortcast.models.descriptions import Measures
from cohortcast.models.mortality.age_pattern_model import EXPOSURE, AgePatternFit, AgePatternModel, every_age
from cohortcast.models.mortality.age_period_cohort import checks
from cohortcast.models.mortality.age_period_cohort.fit import AgePeriodCohortFit, AgePeriodCohortPopulation
from cohortcast.models.mortality.age_period_cohort.prediction import forecast_fan, index_fan
from cohortcast.models.mortality.age_period_cohort.structures import STRUCTURES
from cohortcast.models.mortality.index_forecasts import KT, KT_DESCRIPTION, index_paths, index_table
from cohortcast.models.mortality.lifespans import upper_bound_notices, with_impossible_flagged
from cohortcast.stats.fan import Fan
from cohortcast_schemas import AgePeriodCohortOptions, Notice, Quantity

USUAL_FIRST_OLD_AGE = 55  # Convention: Villegas, Kaishev and Millossovich compare the structures at ages 55 to 89
USUAL_LAST_AGE = 89  # Convention: likewise
YOUNGEST_SOUND_OPEN_AGE = 80  # Chosen: a younger open group's rate depends much on the sizes of its cohorts
YOUNGEST_ON_A_LINE = 40  # Chosen: below it, infancy and accidents bend the log rates away from any line in age


class AgePeriodCohort(AgePatternModel[AgePeriodCohortOptions, AgePeriodCohortPopulation]):
    """Six structures of age, period and cohort effects, fitted by maximum likelihood."""

    name = "age_period_cohort"
    summary = "Death rates with effects of age, year and year of birth: APC, CBD, M6, M7, Plat or Renshaw-Haberman."
    needs = "By single `age` and year: `deaths` and `exposure`. Other keys are separate populations."
    source = "Villegas, Kaishev and Millossovich (StMoMo); Cairns et al. (2009); Plat (2009); Renshaw, Haberman (2006)."
    example = {"series": "example-mortality", "horizon": 20}
    charted_parameters = {
        ("by_age", "ax"): "Effect of age",
        ("by_year", "k1"): "Level over time",
        ("by_year", "k2"): "Slope by age, over time",
        ("by_year", "k3"): "Curvature by age, over time",
        ("by_cohort", "gc"): "Effect of the year of birth",
    }
    forecast_tables = (*AgePatternModel.forecast_tables, KT)
    options_type = AgePeriodCohortOptions
    fit_type = AgePeriodCohortFit

    def takes(self, keys: Collection[str], values: Mapping[str, Quantity]) -> bool:
        kinds = {quantity.kind for quantity in values.values() if quantity.subject in ("deaths", None)}
        has_counts = "events" in kinds or ("rate" in kinds and EXPOSURE.name in values)
        return "age" in keys and has_counts

    def check(self, data: Data, options: AgePeriodCohortOptions) -> AgePeriodCohortOptions:
        checks.require_deaths(data)
        has_own_ages = options.ages is not None
        options = self.settle_data_options(data, options)
        rates = every_age(data, options)
        checks.require_yearly_counts(data, rates)
        if not has_own_ages:
            options = options.model_copy(update={"ages": _usual_ages(rates.groups, options)})
        if options.jump_off == "auto":
            options = options.model_copy(update={"jump_off": "fitted" if options.preset else "smoothed"})

        surfaces = self.surfaces(data, options)
        checks.require_single_ages(surfaces.each[0], options)
        self.check_assumptions(surfaces, options)
        for history in self.histories(surfaces, options):
            checks.require_fittable(history, options)
        return options

    def surfaces(self, data: Data, options: AgePeriodCohortOptions, fewest_ages: int = FEWEST_AGES) -> Surfaces:
        return super().surfaces(data, _with_older_group(data, options), fewest_ages)

    def observe(self, data: Data, options: AgePeriodCohortOptions) -> Tables:
        return super().observe(data, _with_older_group(data, options))

    def fit(
        self, data: Data, options: AgePeriodCohortOptions, progress: Progress
    ) -> Estimation[AgePatternFit[AgePeriodCohortPopulation]]:
        from cohortcast.models.mortality.age_period_cohort.estimation import estimate  # statsmodels is slow to import

        def report(populations_done: int, share: float) -> None:
            progress((populations_done + share) / len(surfaces.each))

        surfaces = self.surfaces(data, options)
        histories = self.histories(surfaces, options)
        parts = []
        for done, (surface, history) in enumerate(zip(surfaces.each, histories, strict=True)):
            parts.append(estimate(surface, history, options, partial(report, done)))
        whole = self.combine(data, options, surfaces, histories, parts)

        diagnostics = dict(whole.diagnostics)
        diagnostics[FITTED] = diagnostics.pop(FITTED)  # it is the last table of every model
        warnings = [*whole.warnings, *_young_age_notices(options), *_open_group_notices(surfaces.groups)]
        return replace(whole, diagnostics=diagnostics, warnings=warnings)

    def forecast(
        self, fit: AgePatternFit[AgePeriodCohortPopulation], options: AgePeriodCohortOptions, request: ForecastRequest
    ) -> Tables:
        tables = dict(with_impossible_flagged(super().forecast(fit, options, request), fit.populations[0].by_age.ages))
        if request.only in (None, KT):
            fans = [index_fan(population, options, fit.timeline, request.horizon) for population in fit.populations]
            tables[KT] = index_table(_index_keys(fit), fit.timeline.future(request.horizon), fans, request, self.name)
        return tables

    def describe_tables(self, measures: Measures, options: AgePeriodCohortOptions) -> dict[str, TableDescription]:
        return super().describe_tables(measures, options) | {KT: KT_DESCRIPTION}

    def sample_paths(
        self,
        fit: AgePatternFit[AgePeriodCohortPopulation],
        options: AgePeriodCohortOptions,
        request: ForecastRequest,
        draws: int,
    ) -> Paths:
        if request.only != KT:
            return super().sample_paths(fit, options, request, draws)
        fans = [index_fan(population, options, fit.timeline, request.horizon) for population in fit.populations]
        return index_paths(_index_keys(fit), fit.timeline.future(request.horizon), fans, request, draws)

    def forecast_notices(self, fit: AgePatternFit[AgePeriodCohortPopulation], forecasts: Tables) -> list[Notice]:
        return [*super().forecast_notices(fit, forecasts), *upper_bound_notices(forecasts)]

    def fan(
        self, population: AgePeriodCohortPopulation, options: AgePeriodCohortOptions, horizon: int, step: int
    ) -> Fan:
        return forecast_fan(population, options, horizon)


def _index_keys(fit: AgePatternFit[AgePeriodCohortPopulation]) -> Table:
    return concatenated([population.by_term.keys for population in fit.populations])


def _usual_ages(groups: AgeGroups, options: AgePeriodCohortOptions) -> tuple[int, int]:
    """Choose the ages 55 to 89, as far as the series has enough of them.

    With younger ones, the cohort effects take up the quick fall of children's mortality, and carry it into old age.
    """
    first = int(groups.starts[0])
    oldest = groups.last_age - int(groups.is_open)
    fewest = checks.FEWEST_AGES + options.edge_cohorts
    if oldest - USUAL_FIRST_OLD_AGE + 1 >= fewest:
        first = int(groups.starts[groups.starts <= max(first, USUAL_FIRST_OLD_AGE)][-1])
    if oldest > USUAL_LAST_AGE >= first + fewest - 1 and USUAL_LAST_AGE + 1 in groups.starts:
        return first, USUAL_LAST_AGE
    return first, oldest


def _with_older_group(data: Data, options: AgePeriodCohortOptions) -> AgePeriodCohortOptions:
    """Under `pool`, widen `ages` by a group that takes in the older ones, so that the last fitted age stays single."""
    assert options.ages is not None
    first, last = options.ages
    if options.older_ages == "pool" and last + 1 in every_age(data, options).groups.starts:
        return options.model_copy(update={"ages": (first, last + 1)})
    return options


def _young_age_notices(options: AgePeriodCohortOptions) -> list[Notice]:
    """Warn where a structure that has no effect for each age is fitted to young ones."""
    assert options.ages is not None
    first = options.ages[0]
    if STRUCTURES[options.structure].has_age_effect or first >= YOUNGEST_ON_A_LINE:
        return []
    message = (
        f'"{options.structure}" takes mortality to rise smoothly with age, which holds only at older ages, and these '
        f'start at {first}. Start `ages` at {USUAL_FIRST_OLD_AGE}, or set "structure": "apc".'
    )
    return [notice("too_young_for_structure", message)]


def _open_group_notices(groups: AgeGroups) -> list[Notice]:
    """Warn where one pooled rate stands for so many ages that the life table is rough."""
    if not groups.is_open or groups.starts[-1] >= YOUNGEST_SOUND_OPEN_AGE:
        return []
    message = (
        f"Life tables take one death rate for everyone aged {groups.labels[-1]}, so life expectancy may be off by "
        f"years. End `ages` at {USUAL_LAST_AGE}, if the series has single ages that far."
    )
    return [notice("young_open_group", message)]
