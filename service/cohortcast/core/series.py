"""A series: a tidy table with its description."""

import re
from dataclasses import dataclass
from typing import Any, Self

from pydantic import BaseModel

from cohortcast.core.quantities import settle_quantities
from cohortcast.core.tidy import TableSource
from cohortcast_schemas import Notice, Quantity, Reading
from cohortcast_schemas.series import Changes, Lineage

# How release 1.0.0 told of the sexes' spellings, which it kept nowhere else.
_SEXES_AS_READ = re.compile(r"(?:: |, )(?P<written>[^,:]+) as (?P<standard>female|male|total)\b")
MID_YEAR = "07-01"


def is_late_in_the_year(reference_date: str | None) -> bool:
    """Tell whether a count on this day already holds most of its year's births, deaths and moves."""
    return reference_date is not None and reference_date > MID_YEAR


class SeriesDescription(BaseModel):
    """All that is known of a series apart from its rows. `SeriesVersion` documents the fields."""

    content_hash: str
    keys: list[str]
    labels: list[str]
    values: list[str]
    quantities: dict[str, Quantity]
    first_year: int
    last_year: int
    step: int
    row_count: int
    key_count: int
    totals: dict[str, list[str]]
    unit: str | None
    reference_date: str | None
    open_age: int | None
    period_years: int | None = None
    source: str | None
    note: str | None
    reading: Reading
    changes: Changes | None
    lineage: Lineage | None = None
    warnings: list[Notice]

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        """Read a stored description. One from release 1.0.0 gets its quantities and its spellings now."""
        if "quantities" in stored:
            return cls.model_validate(stored)
        quantities = settle_quantities(stored["values"], stored["unit"], renamed=stored["reading"]["renamed"])
        description = cls.model_validate(stored | {"quantities": quantities})
        for decision in description.reading.decisions:
            if decision.code == "sex_labels":
                description.reading.spellings["sex"] = dict(_SEXES_AS_READ.findall(decision.message))
        return description


@dataclass(frozen=True)
class Series:
    """A series that a run can be fitted to, wherever its rows are kept."""

    name: str
    description: SeriesDescription
    rows: TableSource
