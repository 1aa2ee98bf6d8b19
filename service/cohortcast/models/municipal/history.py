"""Checks that a series is a history of places, and says what its zeros mean."""

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import YEAR
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import Floats, any_in_row, last_values
from cohortcast.stats.random_walk import changes

# The keys that divide a population by something other than place.
BREAKDOWNS = frozenset({"sex", "age", "position"})
FEWEST_COMMON_STEPS = 2  # Chosen: growth needs two changes that most places have
MOST_YEARS_LISTED = 20  # Chosen: enough to show which years are odd


def check_places(data: Data) -> None:
    """Refuse rows that are not places alone, whose sums would mix or double people, and negative counts."""
    table = data.table
    varying_keys = [key for key in table.keys if (table[key] != table[key][0]).any()]
    if len(varying_keys) > 1 or BREAKDOWNS.intersection(varying_keys):
        extra_keys = [key for key in varying_keys if key != "place"]
        example = extra_keys[-1]
        raise Invalid(
            "too_many_keys",
            f"The model takes one row for each place and year, but the rows also differ by {listing(extra_keys)}. "
            f'Select one, as in "where": {{"{example}": ["{table[example][0]}"]}}, or upload the sums.',
        )

    negative_rows = np.flatnonzero(table[data.column] < 0)
    if len(negative_rows):
        row = negative_rows[0]
        raise Invalid(
            "negative_value",
            f"{data.column} is negative for {table.describe_key(row)} in {table[YEAR][row]}, and the model "
            "projects people. Correct it, or use arima.",
        )


def check_last_year(data: Data, panel: Panel) -> None:
    """Refuse a last year that has under half of the places and people of the step before, as after a stray row."""
    last_year = panel.timeline.last_year
    year_before = last_year - panel.timeline.step
    people_before = np.nan_to_num(data.table[data.column])[data.table[YEAR] == year_before]
    lacks_most_places = len(panel.values) < len(people_before) / 2
    lacks_most_people = last_values(panel.values).sum() < people_before.sum() / 2
    if lacks_most_places and lacks_most_people:
        raise Invalid(
            "last_year_incomplete",
            f"Most places have no row in {last_year}, so they would count as retired. Set to_year to "
            f"{year_before}, add their rows with empty values, or leave them out with `where`.",
        )


def check_even_years(panel: Panel) -> None:
    """Refuse years that are mostly more than a step apart, which leave no growth to learn from."""
    _, spans = changes(panel.values)
    over_one_step = spans == 1
    across_a_gap = spans > 1
    places_with_changes = any_in_row(over_one_step | across_a_gap).sum()
    is_common_step = over_one_step.sum(axis=0) >= places_with_changes / 2
    if across_a_gap.sum() > over_one_step.sum() and is_common_step.sum() < FEWEST_COMMON_STEPS:
        years = panel.timeline.years[~np.isnan(panel.values).all(axis=0)]
        raise Invalid(
            "uneven_years",
            "The model learns from changes over one step, but the years do not step evenly: "
            f"{listing(years, MOST_YEARS_LISTED)}. Upload evenly spaced years, narrow them with from_year and "
            "to_year, or use drift, which takes gaps.",
        )


def without_false_zeros(people: Floats) -> Floats:
    """Read a zero before a later positive estimate as missing: it is a year before incorporation, or an error."""
    has_people_later = np.logical_or.accumulate(people[:, ::-1] > 0, axis=1)[:, ::-1]
    return np.where((people == 0) & has_people_later, np.nan, people)
