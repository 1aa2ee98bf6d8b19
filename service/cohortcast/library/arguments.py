"""Turn Python arguments into the requests that the HTTP interface takes, with the same refusals."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from cohortcast.core.errors import MAX_FAULTS, Invalid
from cohortcast.core.filters import RowFilter
from cohortcast.core.tidy import YEAR
from cohortcast.core.validation import field_fault, invalid_request

Validated = TypeVar("Validated")
# One value of a column, or several.
Wanted = str | int | Iterable[str | int]

WHOLE_NUMBER_COLUMNS = (YEAR, "origin", "horizon")


def validated(validate: Callable[[Any], Validated], fields: Mapping[str, Any], *, tagged: bool = False) -> Validated:
    """Validate the fields that are not None. With `tagged`, they are a run's, whose errors start with its model."""
    given = {name: plain(value) for name, value in fields.items() if value is not None}
    try:
        return validate(given)
    except ValidationError as error:
        faults = []
        for entry in error.errors()[:MAX_FAULTS]:
            path = entry["loc"][1:] if tagged else entry["loc"]
            faults.append(field_fault(entry, path, "request"))
        raise invalid_request(faults, "The manual's page on Python describes every argument.") from None


def plain(value: Any) -> Any:
    """Turn NumPy's numbers, ranges, tuples and typed options into what JSON would have given."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_unset=True)
    if isinstance(value, Mapping):
        return {name: plain(part) for name, part in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [plain(part) for part in value]
    return value


def as_list(value: Any) -> list[Any]:
    """Let one value stand for a list of it."""
    value = plain(value)
    return value if isinstance(value, list) else [value]


def lists_by_column(where: Mapping[str, Wanted] | None) -> Any:
    """Give `where` a list for every column. Anything that is no mapping is left for validation to refuse."""
    if not isinstance(where, Mapping):
        return where
    return {column: as_list(wanted) for column, wanted in where.items()}


def row_filter(filters: Mapping[str, Wanted]) -> RowFilter:
    """Read keyword filters. Keys are text and years are whole numbers, however they were written."""
    by_column: dict[str, list[object]] = {}
    for column, wanted in filters.items():
        written = [str(value) for value in as_list(wanted)]
        if column not in WHOLE_NUMBER_COLUMNS:
            by_column[column] = list(written)
        elif all(text.isdecimal() for text in written):
            by_column[column] = [int(text) for text in written]
        else:
            raise Invalid("invalid_request", f"{column} takes whole numbers, as in {column}=2030.")
    return RowFilter(by_column)
