"""Publications: the stable names that other programs read, and their editions."""

from datetime import datetime
from typing import Annotated, Literal, Self
from uuid import UUID

from pydantic import Field, StrictInt, model_validator

from cohortcast_schemas.common import Answer, Notice, Page, Request, Text, Year

EditionStatus = Literal["preliminary", "certified"]


class Override(Request):
    """Fixes a place's figure for one year, and scales its later years by the same factor."""

    place: Text
    year: Year
    population: Annotated[StrictInt, Field(ge=0, le=10**11)]
    reason: Annotated[Text, Field(min_length=1)]

    @model_validator(mode="after")
    def _has_a_reason(self) -> Self:
        if not self.reason.strip():
            raise ValueError("an override needs a reason")
        return self


class PublicationRequest(Request):
    run: UUID
    status: EditionStatus = "preliminary"
    note: Text | None = None
    overrides: list[Override] = Field([], max_length=10_000)
    """The edition holds exactly these; none is carried over from the one before."""

    @model_validator(mode="after")
    def _one_override_each(self) -> Self:
        """Put the overrides in order, and refuse two for one place and year."""
        self.overrides = sorted(self.overrides, key=lambda override: (override.place, override.year))
        overridden = {(override.place, override.year) for override in self.overrides}
        if len(overridden) < len(self.overrides):
            raise ValueError("a place has two overrides for one year; keep one")
        return self


class Edition(Answer):
    name: str
    edition: int
    status: EditionStatus
    run: UUID
    model: str
    note: str | None
    overrides: list[Override]
    years: list[int]
    levels: list[int]
    unit: str | None
    reference_date: str | None
    open_age: int | None
    tables: list[str]
    warnings: list[Notice]
    """The run's."""
    created_at: datetime
    created_by: str
    links: dict[str, str]


class EditionPage(Page):
    rows: list[Edition]


class Interval(Answer):
    level: int
    lower: int | None
    upper: int | None


class AgeBand(Answer):
    """A place's people of some ages, as the run's option `age_bands` names them."""

    name: str
    first: int
    last: int | None
    """Included. Null means all older ages."""
    population: int | None
    intervals: list[Interval]


class Projection(Answer):
    year: int
    population: int | None
    intervals: list[Interval]
    model_population: int | None
    """What the model gave, before any override."""
    override_reason: str | None
    age_bands: list[AgeBand] = Field([], exclude_if=lambda bands: not bands)
    """Only for a run by age; the youngest first."""


class PublishedPlace(Answer):
    """In whole persons."""

    publication: str
    edition: int
    status: EditionStatus
    run: UUID
    place: str
    name: str | None
    parent: str | None
    last_estimate: int | None
    last_estimate_year: int | None
    model_used: str
    flags: list[str]
    projections: list[Projection]
