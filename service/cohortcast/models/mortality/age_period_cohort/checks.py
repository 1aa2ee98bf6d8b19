"""Refuses the data that `age_period_cohort` cannot fit, before anything is fitted."""

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.models.ages.rates import Rates
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.mortality.age_period_cohort.cells import Cells, fitted_age_count
from cohortcast.models.mortality.age_period_cohort.structures import STRUCTURES
from cohortcast.models.mortality.ordinary_years import OrdinarySurface
from cohortcast_schemas import AgePeriodCohortOptions

FEWEST_AGES = 5  # Chosen: more than the four effects that one year can bring
FEWEST_YEARS = 5  # Chosen: three indexes need four changes to have a covariance of full rank
# The cells times the parameters, which is the size of the GLM's design.
LARGEST_DESIGN = 21_000_000  # Chosen: `apc` on 101 ages by 270 years, which takes under 1 GB
LARGEST_BILINEAR_DESIGN = 8_000_000  # Chosen: `rh` takes ten times as many steps


def require_deaths(data: Data) -> None:
    """Refuse a column that is known to hold something other than mortality."""
    quantity = data.quantity
    if quantity.subject not in ("deaths", None) or quantity.kind == "proportion":
        raise Invalid(
            "implausible_rates",
            f"The model takes deaths with exposure, and {data.column} holds something else. Name another `value`; or "
            "use lee_carter for proportions, and pca_var for births.",
        )


def require_yearly_counts(data: Data, rates: Rates) -> None:
    """Refuse rates that have no counts behind them, or that are not by single year."""
    if rates.counts is None:
        raise Invalid(
            "missing_column",
            f"The model needs the person-years behind {data.column}. Upload with rename=COLUMN:exposure, or name a "
            'series under "inputs": {"exposure": ...}. With rates alone, use lee_carter.',
        )
    years = max(rates.cube.timeline.step, data.period_years or 1)
    if years > 1:
        raise Invalid(
            "unsuitable_step",
            f"The series goes in steps of {years} years, and a cohort can only be followed year by year. Give yearly "
            "figures, or use lee_carter.",
        )


def require_single_ages(surface: Surface, options: AgePeriodCohortOptions) -> None:
    """Refuse grouped ages, and too few single ones."""
    age_count = fitted_age_count(surface, options)
    is_grouped = surface.groups.widths[:age_count] > 1
    if is_grouped.any():
        raise Invalid(
            "ages_do_not_fit",
            f"A cohort can only be followed through single ages, and these are groups: "
            f"{listing(surface.groups.labels[:age_count][is_grouped])}. Set `ages` to a span of single ones, if the "
            "series has any, or use lee_carter.",
        )
    needed = FEWEST_AGES + options.edge_cohorts
    if age_count < needed:
        raise Invalid(
            "too_few_ages",
            f"The model needs {needed} single ages ({FEWEST_AGES} more than `edge_cohorts`), and {age_count} were "
            "found. Widen `ages`, or use lee_carter.",
        )


def require_fittable(history: OrdinarySurface, options: AgePeriodCohortOptions) -> None:
    """Refuse a population whose ordinary years are too many, too few, or too poor in deaths."""
    _require_bounded_size(history, options)
    whose = f"{history.key.describe_key(0)} has" if history.key.keys else "there are"
    needed = FEWEST_YEARS + options.edge_cohorts
    found = int(history.has_data.sum()) - len(history.steps)
    if found < needed:
        raise Invalid(
            "too_few_years",
            f"The model needs {needed} years ({FEWEST_YEARS} more than `edge_cohorts`) beside any interventions, and "
            f"{whose} {found}. Add years, widen from_year and to_year, or use lee_carter.",
        )

    cells = Cells.of(history, options)
    has_last_year = history.years[-1] in cells.fitted_years
    deaths_by_age = np.bincount(cells.age_of_cell, cells.deaths, minlength=len(cells.ages))
    if not has_last_year or found - len(cells.years_without_deaths) < needed or not deaths_by_age.all():
        raise Invalid(
            "too_few_deaths",
            f"The model needs deaths at every age and in most years, the last among them, and {whose} too few. Leave "
            "small populations out with `where_not`, or use lee_carter.",
        )
    is_impossible = cells.deaths > cells.at_risk
    if options.link == "logit" and is_impossible.any():
        age = cells.ages[cells.age_of_cell[is_impossible].min()]
        raise Invalid(
            "implausible_rates",
            f"At age {age} {whose} more deaths than twice the exposure, which no probability of dying can give. End "
            f'`ages` at {age - 1}, or set "link": "log".',
        )


def _require_bounded_size(history: Surface, options: AgePeriodCohortOptions) -> None:
    structure = STRUCTURES[options.structure]
    limit = LARGEST_BILINEAR_DESIGN if structure.is_bilinear else LARGEST_DESIGN
    ages = fitted_age_count(history, options)
    years = len(history.years)
    while ages * years * structure.most_parameters(ages, years) > limit:
        years -= 1
    if years < len(history.years):
        raise Invalid(
            "too_many_years",
            f'{len(history.years)} years of {ages} ages are more than "{options.structure}" can fit in reasonable '
            f"time and memory. Set from_year to {history.years[-years]} or later, or narrow `ages`.",
        )
