"""What a series by age is taken to measure, and the refusals of figures that cannot be that."""

from typing import Literal, get_args

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.roles import KIND_IN_WORDS
from cohortcast.stats.arrays import Bools, Floats, row_medians
from cohortcast_schemas import Quantity
from cohortcast_schemas.options.by_age import AgeOptions, Per

Measure = Literal["mortality", "fertility", "proportion"]

STANDARD_EVENT_COLUMNS = ("deaths", "births")
HIGHEST_TFR = 15  # Chosen: well above that of any population on record
EARLIEST_PEAK_AGE = 10  # Chosen: fertility peaks within the ages of childbearing
LATEST_PEAK_AGE = 49  # Chosen: likewise
# By the age from which it holds, a death rate that an age may reach in a bad year but not in a typical one.
# Chosen: each is far above any real typical rate, and far below one per 1,000.
HIGHEST_DEATH_RATES = {
    0: 1.0,
    5: 0.25,
    50: 1.0,
    90: 10.0,
}


def is_head_count(quantity: Quantity) -> bool:
    """Tell whether a column plainly counts people, as `population`, `exposure` and `count` do."""
    if quantity.kind == "persons":
        return quantity.subject is None
    return quantity.kind == "count" and quantity.subject != "households"


def holds_events(data: Data) -> bool:
    """Tell whether the value column counts deaths or births, which exposure must turn into rates."""
    if data.quantity.kind != "events":
        return False
    if data.column in STANDARD_EVENT_COLUMNS or data.quantity.basis == "stated" or data.quantity.scale != 1:
        return True
    # A unit such as "deaths / exposure" reads like a count, but counts are not mostly fractions of one.
    values = data.table[data.column]
    positive = values[values > 0]
    return bool(len(positive) == 0 or np.median(positive) >= 1)


def settled_per(data: Data, options: AgeOptions) -> int:
    """Say what the rates are per: what the option says, or else what the series does."""
    per = options.per or data.per(data.column)
    if per not in get_args(Per):
        raise Invalid(
            "unsuitable_options",
            f"{data.column} is per {per:,}, and the model takes rates per {listing(get_args(Per))}. Convert them.",
        )
    return per


def require_suitable_quantity(data: Data, measure: Measure, per: int) -> None:
    """Refuse a value column that is known to measure something other than the model's rates."""
    quantity = data.quantity
    column = data.column
    if measure == "fertility" and quantity.subject == "deaths":
        raise Invalid(
            "implausible_rates",
            f"{column} is about deaths, and the model takes births or fertility rates. Name another `value`, or use "
            "the model mortality.",
        )
    if quantity.kind not in ("persons", "count", "years"):
        return
    # A name such as `persons_living_alone` may head proportions, which the figures then show.
    if quantity.scale == 1 and not (data.table[column] > per).any():
        return
    events = "births" if measure == "fertility" else "deaths"
    raise Invalid(
        "implausible_rates",
        f"{column} holds {KIND_IN_WORDS[quantity.kind]}, and the model takes rates, or {events} with exposure. Name "
        f"another `value`, or use a model such as drift. If the column was misread, upload the series with "
        f"rename={column}:{events} for counts of {events}, or with quantity={column}:rate:SCALE for rates.",
    )


def require_no_negatives(data: Data, values: Floats) -> None:
    """Refuse negative rates or events."""
    if (values < 0).any():
        raise Invalid("negative_value", f"{data.column} has negative values, which no rate can have. Correct them.")


def require_no_certain_death(data: Data, rates: Floats) -> None:
    """Refuse supposed death rates (population, age, year) whose top group is always 1, as a probability is."""
    top_group = rates[:, -1]
    given = top_group[~np.isnan(top_group)]
    if len(given) and (given == 1).all():
        raise Invalid(
            "implausible_rates",
            f"{data.column} is 1 in the top age group, so it seems to hold probabilities of dying, and not death rates "
            f"(mx). Upload the series with quantity={data.column}:probability, and they are converted.",
        )


def require_plausible_rates(data: Data, measure: Measure, rates: Floats, groups: AgeGroups) -> None:
    """Refuse rates (population, age, year) that are too high to be per person, or that cannot be fertility."""
    medians = row_medians(rates.reshape(-1, rates.shape[2]))
    typical = np.nan_to_num(medians).reshape(rates.shape[:2])
    highest = np.nan_to_num(rates).max(axis=2)

    too_high = _too_high(measure, typical, highest, groups)
    if too_high.any():
        age = too_high.any(axis=0).argmax()
        what = "a proportion" if measure == "proportion" else measure
        raise Invalid(
            "implausible_rates",
            f"{data.column} gives up to {highest[:, age].max():.4g} per person at age {groups.labels[age]}, which is "
            f"too high for {what}. {_remedy_for_high_rates(data)}",
        )

    peak_age = groups.starts[typical.sum(axis=0).argmax()]
    if measure == "fertility" and not EARLIEST_PEAK_AGE <= peak_age <= LATEST_PEAK_AGE:
        raise Invalid(
            "implausible_rates",
            f"{data.column} peaks at age {peak_age}, so it is no fertility. Use mortality or lee_carter.",
        )


def _too_high(measure: Measure, typical: Floats, highest: Floats, groups: AgeGroups) -> Bools:
    """Mark each (population, age) whose median or highest rate over the years is out of reach."""
    if measure == "mortality":
        bands = np.searchsorted(list(HIGHEST_DEATH_RATES), groups.starts, side="right") - 1
        limits = np.array(list(HIGHEST_DEATH_RATES.values()))[bands]
        return np.asarray(typical > limits)
    if measure == "fertility":
        # A TFR that is too high is blamed on the age with the highest rate.
        tfr_too_high = typical @ groups.widths > HIGHEST_TFR
        is_peak = typical == typical.max()
        return np.asarray((highest > 1) | (tfr_too_high[:, np.newaxis] & is_peak))
    return highest > 1


def _remedy_for_high_rates(data: Data) -> str:
    if holds_events(data):
        return "Give deaths or births and exposure in the same unit, or upload each with its own `unit`."
    return (
        'If it is per 1,000 or in per cent, upload it with that `unit`, or set the option "per" of a model that has '
        'one. Proportions need "transform": "logit", and counts the name deaths or births.'
    )
