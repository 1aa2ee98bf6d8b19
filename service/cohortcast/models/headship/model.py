"""`headship`: a straight line on the logit scale for each proportion, and the households that follow.

With p a proportion, y = ln(p / (1 - p)) its logit, and h the steps from its last value:

    y(T + h) = y(T) + h slope
    V(h)     = sigma^2 * sum over j < h of (1 + bend j)^2  +  h^2 se(slope)^2

A random walk with drift has no bend, and V(h) is then the paper's eq. 7. The ARIMA(0,2,1) has bend = 1 - theta and no
se(slope), and V(h) is its eq. 3. Full intervals add trend_se^2 to se(slope)^2 where there is no bend.

Source: Bell, Bozik, McKenzie and Shulman (1986), sections 4 and 5.1. Pooling is their suggestion for future work.

- `proportions` reads p, and `edges` treats 0 and 1.
- `slopes`, `biweight` and `regression_1978` estimate the slopes, and `estimation` takes each scenario's.
- `prediction.LogitForecast` holds both equations above, and `fading` adds the excess of a final pulse.
- `people` reads the population, `categories` turns proportions into households, and `households` sums them.
- `by_place` does that for every place of a run.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from cohortcast.core.data import Data
from cohortcast.core.fitted_tables import FITTED
from cohortcast.core.flags import notices
from cohortcast.core.forecast_tables import TableDescription, forecast_table
from cohortcast.core.paths import Paths, scaled
from cohortcast.core.tidy import FLAGS, Table, Tables
from cohortcast.models.ages.future_population import POPULATION
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.baselines import FEWEST_YEARS as FEWEST_YEARS_WITHOUT_SLOPE
from cohortcast.models.descriptions import Measures, modelled, table_of_counts, table_of_rates
from cohortcast.models.headship.by_place import HeadshipRates
from cohortcast.models.headship.categories import SUMMED_KEYS, Layout
from cohortcast.models.headship.estimation import MODEL_NAME, Estimated, estimate
from cohortcast.models.headship.fitted import fitted_proportions
from cohortcast.models.headship.households import (
    household_paths,
    household_tables,
    observed_households,
    observed_in_places,
)
from cohortcast.models.headship.parameters import CONSTANT, HeadshipFit
from cohortcast.models.headship.people import PEOPLE, read_people
from cohortcast.models.headship.prediction import LogitForecast
from cohortcast.models.headship.proportions import (
    doubtful_quantity_notices,
    has_denominator,
    in_known_ages,
    observed_rates,
    read_proportions,
    scale_of_rates,
)
from cohortcast.models.headship.slopes import FEWEST_YEARS
from cohortcast.models.ordinary_years import FADING, OrdinaryYears
from cohortcast.models.place_households.reading import is_by_place
from cohortcast.models.place_households.tables import SUMS, PlaceCounts, PlacePeople, describe_sums
from cohortcast.stats.joint_shocks import DRAWS
from cohortcast_schemas import HeadshipOptions, Quantity

# The part of its slope that a scenario carries on by default, where that is not all of it.
SLOPE_SHARES = {
    "middle": 0.5,  # Bell et al. (1986), section 5.2
    "pooled": 0.5,  # Tuned: benchmarks.households
}


class Headship(Model[HeadshipOptions, HeadshipFit]):
    """A trend for each proportion of a panel. Given the people of the forecast years, it counts households."""

    name = MODEL_NAME
    summary = "Any panel of proportions, such as headship rates by age; and households, given the population."
    needs = "Proportions, or `households` and `population`; by `age` to count households."
    source = "Bell, Bozik, McKenzie and Shulman (1986), Time Series Analysis of Household Headship Proportions."
    example = {"series": "example-headship", "inputs": {POPULATION: "example-population"}, "horizon": 15}
    options_type = HeadshipOptions
    fit_type = HeadshipFit
    forecast_tables = ("rates", "households", "categories", "total", *SUMS)
    default_horizon = 15
    inputs = (PEOPLE,)
    preferred_values = ("headship_rate", "proportion", "share", "rate", "households")

    def summed_keys(self, keys: Collection[str]) -> list[str]:
        return [key for key in keys if key in SUMMED_KEYS]

    def takes(self, keys: Collection[str], values: Mapping[str, Quantity]) -> bool:
        for column, quantity in values.items():
            may_be_proportions = quantity.is_relative or quantity.kind == "unknown"
            # Events or persons beside a population can be divided too, but are seldom meant for this model.
            may_be_households = quantity.kind == "count" and has_denominator(column, values)
            if may_be_proportions or may_be_households:
                return True
        return False

    def check(self, data: Data, options: HeadshipOptions) -> HeadshipOptions:
        data = in_known_ages(data)
        panel = read_proportions(data)
        years_needed = FEWEST_YEARS_WITHOUT_SLOPE if options.scenario == CONSTANT else FEWEST_YEARS
        OrdinaryYears.of(panel, options.named_interventions).require_years(years_needed, self.name)
        read_people(data, panel, options)
        if options.slope_share is not None:
            return options
        return options.model_copy(update={"slope_share": SLOPE_SHARES.get(options.scenario, 1.0)})

    def fit(self, data: Data, options: HeadshipOptions, progress: Progress) -> Estimation[HeadshipFit]:
        data = in_known_ages(data)
        panel = read_proportions(data)
        ordinary = OrdinaryYears.of(panel, options.named_interventions)
        estimated = estimate(ordinary, options)
        estimates = estimated.estimates
        per = scale_of_rates(data.quantity)
        if per != 1:
            estimates = replace(estimates, per=per)
        people = read_people(data, panel, options)
        return Estimation(
            fit=HeadshipFit(estimates=estimates, shocks=estimated.shocks, people=people.fit, timeline=panel.timeline),
            diagnostics={
                "fit": _diagnostics_table(estimated),
                "left_out": panel.left_out,
                FITTED: ordinary.fitted_table(fitted_proportions(ordinary, estimates), per),
            },
            warnings=[
                *data.warnings,
                *doubtful_quantity_notices(data),
                *panel.notices(),
                *notices(estimated.flags, panel.keys),
                *ordinary.notices(FADING),
                *people.warnings,
            ],
        )

    def forecast(self, fit: HeadshipFit, options: HeadshipOptions, request: ForecastRequest) -> Tables:
        estimates = fit.estimates
        logits = LogitForecast.of(fit, options, request.horizon)
        proportions = logits.proportion_bands(request.levels)
        per = estimates.per or 1
        rates = proportions.map(lambda figures: figures * per)
        years = fit.timeline.future(request.horizon)
        tables = {"rates": forecast_table(estimates.keys, years, rates, estimates.model_used, estimates.flags)}
        if fit.people is None or len(fit.people.population.year) < request.horizon:
            return tables

        paths = logits.proportion_paths(proportions.centre, request.seed)
        if fit.people.population_places is not None:
            return tables | _place_counts(fit, options, paths, request).tables()
        layout = Layout.of(estimates.keys, fit.people.population.keys, options)
        people = fit.people.paths(request, DRAWS)
        return tables | household_tables(estimates, layout, paths, people, request.levels)

    def sample_paths(
        self, fit: HeadshipFit, options: HeadshipOptions, request: ForecastRequest, draws: int
    ) -> Paths | None:
        logits = LogitForecast.of(fit, options, request.horizon)
        proportions = logits.proportion_paths(logits.proportion_bands(levels=()).centre, request.seed)
        if request.only == "rates":
            return scaled(proportions, fit.estimates.per or 1)
        if fit.people is None or len(fit.people.population.year) < request.horizon:
            return None
        if fit.people.population_places is not None:
            return _place_counts(fit, options, proportions, request).paths(str(request.only))
        layout = Layout.of(fit.estimates.keys, fit.people.population.keys, options)
        return household_paths(str(request.only), layout, proportions, fit.people.paths(request, DRAWS))

    def describe_tables(self, measures: Measures, options: HeadshipOptions) -> dict[str, TableDescription]:
        households = modelled("count", measures.scale_of_input(POPULATION), "households")
        return {
            "rates": table_of_rates("Rates", modelled("proportion", scale_of_rates(measures.quantity))),
            "households": table_of_counts("Households", "Households", households, "households"),
            "categories": table_of_counts("Households by category", "Households", households, "households"),
            "total": table_of_counts("Households in total", "Households", households, "households", is_headline=True),
            **describe_sums(households),
        }

    def observe(self, data: Data, options: HeadshipOptions) -> Tables:
        data = in_known_ages(data)
        tables = {"rates": data.table.beside({"actual": observed_rates(data)})}
        # Described categories are not all households, so their counts are not what the forecast tables hold.
        if options.categories:
            return tables
        if is_by_place(data):
            return tables | observed_in_places(data)
        return tables | observed_households(data)


def _place_counts(
    fit: HeadshipFit, options: HeadshipOptions, proportions: Paths, request: ForecastRequest
) -> PlaceCounts:
    assert fit.people is not None
    rates = HeadshipRates(estimates=fit.estimates, people=fit.people, options=options, proportions=proportions)
    return PlaceCounts(PlacePeople(fit.people, request), rates)


def _diagnostics_table(estimated: Estimated) -> Table:
    """Set the paper's choice of model for each key beside what it rests on."""
    estimates = estimated.estimates
    return estimates.keys.beside(
        {
            "choice": estimated.choice,
            "theta": estimates.theta,
            "ma_slope": estimates.ma_slope,
            "mean_drift": estimates.mean_drift,
            "biweight_drift": estimates.biweight_drift,
            "method": estimates.method,
            "model_used": estimates.model_used,
            FLAGS: estimates.flags,
        }
    )
