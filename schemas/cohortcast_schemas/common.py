"""Types that every part of the contract uses."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints

MAX_HORIZON = 200  # Chosen: in steps; bounds the size of a forecast
MAX_PAGE = 100_000  # Chosen: in rows; bounds the size of one answer in JSON
LAST_YEAR = 9999  # Chosen: a year has at most four digits


def _refuse_boolean(value: object) -> object:
    """Refuse true and false, which pydantic would take for 1 and 0."""
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return value


Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=100)]
# Postgres cannot store a NUL in text.
Text = Annotated[str, StringConstraints(pattern=r"^[^\x00]*$", max_length=2000)]
Year = Annotated[int, Field(ge=1, le=LAST_YEAR), BeforeValidator(_refuse_boolean)]
Level = Annotated[int, Field(ge=1, le=99), BeforeValidator(_refuse_boolean)]
Horizon = Annotated[int, Field(ge=1, le=MAX_HORIZON), BeforeValidator(_refuse_boolean)]
VersionNumber = Annotated[int, Field(ge=1, le=2**31 - 1), BeforeValidator(_refuse_boolean)]
Cell = str | int | float | bool | list[str] | None

USUAL_PATHS = 100  # Chosen: enough to draw, and quick to read
MOST_PATHS = 1000  # Chosen: as many as the models draw for their bounds
PathCount = Annotated[int, Field(ge=1, le=MOST_PATHS)]


class Request(BaseModel):
    """Something a client sends: unknown fields and non-finite numbers are refused."""

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, coerce_numbers_to_str=True
    )


class Answer(BaseModel):
    """Something the service sends: later releases may add fields."""

    model_config = ConfigDict(use_attribute_docstrings=True, json_schema_serialization_defaults_required=True)


class Notice(Answer):
    """A repair, a fallback, a doubt or a failure."""

    code: str
    """Stable: programs may rely on it."""
    message: str


class Fault(Answer):
    """One faulty cell of a file, or one faulty field of a request."""

    row: int | None = None
    """As an editor counts lines; in a JSON upload, the position in `rows`, from 1."""
    column: str | None = None
    field: str | None = None
    value: str | None = None
    message: str


class Remedy(Answer):
    """One way past a refused upload: send the same file again, with its query parameters changed so."""

    remove: list[str] = []
    """The parameters to leave out first, with all their values."""
    add: dict[str, list[str]] = {}
    """The parameters to add then, each once for each of its values."""


class Problem(Answer):
    """An error, after RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    code: str
    """Stable: programs may rely on it."""
    detail: str
    """The cause and the remedy."""
    errors: list[Fault] = []
    remedies: list[Remedy] = []
    """For an upload, the alternatives that `detail` offers, the likeliest first. Empty if the file must change."""


class Page(Answer):
    """One page of a tidy table."""

    table: str
    columns: list[str]
    row_count: int
    """The rows that match the filters, on all pages together."""
    next: str | None
    """The address of the next page."""


class TablePage(Page):
    rows: list[dict[str, Cell]]


class Health(Answer):
    status: str
