"""Allocations: a pool of money split by published population."""

from datetime import datetime
from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Any, Self
from uuid import UUID

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    SerializerFunctionWrapHandler,
    StrictInt,
    model_serializer,
    model_validator,
)

from cohortcast_schemas.common import Answer, Notice, Page, Request, TablePage, Text, Year
from cohortcast_schemas.options.by_age import Age
from cohortcast_schemas.runs import Levels

LARGEST_EXACT_FLOAT = 1e13  # Chosen: with its cents that is 15 digits, the most that a float is sure to keep
CENT = Decimal("0.01")


def _plain(number: Decimal) -> str:
    """Write a decimal without an exponent."""
    return format(number, "f")


def _exact(number: object) -> object:
    """Refuse a float that may already have lost its cents."""
    if isinstance(number, float) and abs(number) >= LARGEST_EXACT_FLOAT:
        raise ValueError("a JSON number this large loses its cents; send it as a string")
    return number


def _in_cents(amount: Decimal) -> Decimal:
    """Give an amount exactly two decimals, and turn -0 into 0, so that equal amounts are written alike."""
    return abs(amount).quantize(CENT)


Money = Annotated[
    Decimal,
    Field(ge=0, lt=10**15, decimal_places=2),
    BeforeValidator(_exact),
    AfterValidator(_in_cents),
    PlainSerializer(_plain),
]
Factor = Annotated[
    Decimal, Field(ge=0, lt=10**15, decimal_places=12), AfterValidator(Decimal.normalize), PlainSerializer(_plain)
]
RoundTo = Annotated[
    Decimal,
    Field(ge=CENT, lt=10**15, decimal_places=2),
    BeforeValidator(_exact),
    AfterValidator(Decimal.normalize),
    PlainSerializer(_plain),
]
Persons = Annotated[StrictInt, Field(ge=0, le=10**11)]


class Tier(Request):
    from_population: Persons
    weight: Factor


class Bracket(Request):
    from_population: Persons
    coefficient: Factor


def _rising_from_zero(steps: list[Any]) -> list[Any]:
    """Refuse tiers or brackets that are out of order, or that leave a place with any people below the first."""
    if not steps:
        return steps
    starts = [step.from_population for step in steps]
    is_rising = all(lower < higher for lower, higher in pairwise(starts))
    if starts[0] > 1 or not is_rising:
        raise ValueError("from_population must start at 0, and rise")
    return steps


class Weights(Request):
    """A place's weight is its own, or 1, times its tier's."""

    places: dict[Text, Factor] = {}
    tiers: Annotated[list[Tier], Field(max_length=200), AfterValidator(_rising_from_zero)] = []


class AgeWeight(Request):
    """What each person of these ages counts for. The range must begin and end with one of the run's age groups."""

    first: Age
    last: Age | None = None
    """Included. Null means all older ages."""
    weight: Factor

    def covers(self, age: int) -> bool:
        """Tell whether an age is in the range."""
        return self.first <= age and (self.last is None or age <= self.last)

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        if not self.covers(self.first):
            raise ValueError("a range of ages ends before it begins; swap `first` and `last`")
        return self


def _apart_and_in_order(age_weights: list[AgeWeight]) -> list[AgeWeight]:
    """Put the ranges in order, so that equal rules are written alike. Refuse any that overlap, or if none counts."""
    in_order = sorted(age_weights, key=lambda each: each.first)
    for younger, older in pairwise(in_order):
        if younger.covers(older.first):
            raise ValueError(
                f"the age {older.first} is in two ranges, since `last` is included; put each age in one range, and "
                "if it is to count under both, give it the sum of their weights"
            )
    if in_order and not any(each.weight for each in in_order):
        raise ValueError("every weight is 0, so no place has a claim; give some ages a weight above 0")
    return in_order


class Bound(Request):
    """With both, the tighter holds."""

    amount: Money | None = None
    ratio: Factor | None = None
    """Of the place's `previous` amount."""


class Rules(Request):
    """All are optional, and apply in this order. With none, the pool is split per capita."""

    sub_pools: dict[Text, Factor] = {}
    """By parent: amounts that add up to the pool, or shares that add up to 1 or 100."""
    base_amount: Money = Decimal("0.00")
    age_weights: Annotated[list[AgeWeight], AfterValidator(_apart_and_in_order)] = Field(
        [], max_length=200, exclude_if=lambda ranges: not ranges
    )
    """For a run by age: a place's claim is the weighted sum of its people, in place of its population. Ages in no
    range count for nothing. An answer leaves this out when it is empty."""
    weights: Weights = Weights()
    brackets: Annotated[list[Bracket], Field(max_length=200), AfterValidator(_rising_from_zero)] = []
    """A place counts by its bracket's coefficient, in place of its population."""
    floor: Bound = Bound()
    cap: Bound = Bound()
    previous: dict[Text, Money] = {}
    """Last year's amounts, by place."""
    round_to: RoundTo = CENT
    """Every amount is a multiple of this: "1" pays whole units. An answer leaves it out when it is "0.01"."""

    # With a return type, pydantic would describe that in the contract, in place of the fields.
    @model_serializer(mode="wrap")
    def _without_the_usual_unit(self, write: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """Write rules to the cent as release 1.0.0 did: its stored hashes and its own classes have no `round_to`."""
        written = write(self)
        if self.round_to == CENT:
            written.pop("round_to", None)
        return written

    @model_validator(mode="before")
    @classmethod
    def _money_alone_is_an_amount(cls, given: Any) -> Any:
        """Read `"floor": 100` as `"floor": {"amount": 100}`, and a cap likewise."""
        if not isinstance(given, dict):
            return given
        expanded = dict(given)
        for name in ("floor", "cap"):
            if isinstance(given.get(name), str | int | float | Decimal):
                expanded[name] = {"amount": given[name]}
        return expanded

    @model_validator(mode="after")
    def _ratios_go_with_previous_amounts(self) -> Self:
        has_ratio = self.floor.ratio is not None or self.cap.ratio is not None
        has_previous = len(self.previous) > 0
        if has_ratio != has_previous:
            raise ValueError("a floor's or a cap's `ratio` and `previous` go together; give both or neither")
        return self

    @model_validator(mode="after")
    def _one_rule_sets_the_claim(self) -> Self:
        if self.age_weights and self.brackets:
            raise ValueError(
                "`age_weights` and `brackets` each set a place's claim, so keep one; to multiply a claim by age with "
                "a factor for the place's size, give the coefficients as `weights.tiers`"
            )
        return self


class AllocationRequest(Request):
    year: Year
    pool: Money
    rules: Rules = Rules()
    levels: Levels = [80, 95]


class AllocationSummary(Answer):
    id: UUID
    publication: str
    edition: int
    run: UUID
    year: int
    pool: Money
    rules: Rules
    levels: list[int]
    warnings: list[Notice]
    created_at: datetime
    created_by: str


class Allocation(AllocationSummary, TablePage):
    """Amounts and their bounds are decimal strings."""


class AllocationPage(Page):
    rows: list[AllocationSummary]
