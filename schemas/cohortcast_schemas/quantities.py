"""What a column or a forecast table measures."""

from typing import Literal

from pydantic import ConfigDict

from cohortcast_schemas.common import Answer

QuantityKind = Literal["persons", "events", "count", "rate", "probability", "proportion", "years", "unknown"]
Subject = Literal["deaths", "births", "migration", "households", "change", "other"]


class Quantity(Answer):
    """What a value column or a forecast table measures."""

    model_config = ConfigDict(frozen=True)

    kind: QuantityKind
    """`events` are births or deaths; `count` is a number of anything else, such as households."""
    scale: int = 1
    """1000 for counts in thousands, and for rates per 1,000; 100 for per cent."""
    subject: Subject | None = None
    """What is counted, or what the rate is of. Null where the name leaves that open, as `rate` and `value` do."""
    basis: Literal["stated", "column_name", "unit", "model"] | None = None
    """How the kind is known: from the parameter `quantity`, the column's name, the unit, or the model that made it."""

    @property
    def is_count(self) -> bool:
        """Counts can be added up."""
        return self.kind in ("persons", "events", "count")

    @property
    def is_relative(self) -> bool:
        """Relative figures are per somebody, so their scale is a denominator."""
        return self.kind in ("rate", "probability", "proportion")

    @property
    def can_be_negative(self) -> bool:
        """Balances can, and so can anything that is unknown."""
        return self.kind == "unknown" or self.subject in ("migration", "change")
