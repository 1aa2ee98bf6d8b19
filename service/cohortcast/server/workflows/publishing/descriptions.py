"""Defines the JSON that is stored with an edition and with an allocation. Neither format can ever change."""

from typing import Self

from pydantic import BaseModel

from cohortcast.server.store.publications import StoredEdition
from cohortcast_schemas import AllocationRequest, Notice, Override


class EditionDescription(BaseModel):
    """Holds all that is known of an edition apart from its columns and tables. `Edition` documents the fields."""

    model: str
    levels: list[int]
    unit: str | None
    reference_date: str | None
    open_age: int | None
    warnings: list[Notice]
    note: str | None
    overrides: list[Override]
    years: list[int]
    tables: list[str]

    @classmethod
    def of(cls, edition: StoredEdition) -> Self:
        """Read a stored edition's description."""
        return cls.model_validate(edition.description)


class AllocationDescription(AllocationRequest):
    """Holds the request that an allocation answers, with its warnings."""

    warnings: list[Notice]
