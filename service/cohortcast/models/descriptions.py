"""What a model needs in order to say what its forecast tables hold."""

import calendar
from collections.abc import Mapping
from dataclasses import dataclass

from cohortcast.core.forecast_tables import TableDescription
from cohortcast.core.quantities import UNKNOWN, unit_in_words
from cohortcast.core.units import scale_of
from cohortcast_schemas import Quantity
from cohortcast_schemas.quantities import QuantityKind, Subject


@dataclass(frozen=True)
class Measures:
    """What a run's series and its further inputs measure. It is known without reading their rows."""

    value: str | None
    quantities: Mapping[str, Quantity]  # of the series, by value column
    unit: str | None
    reference_date: str | None
    inputs: Mapping[str, Quantity]  # by role

    @property
    def quantity(self) -> Quantity:
        """This is what the run's value column measures."""
        return self.quantities.get(self.value or "", UNKNOWN)

    def scale_of_input(self, role: str) -> int:
        return self.inputs.get(role, UNKNOWN).scale

    def like_series(
        self, title_ending: str = "", *, kind: QuantityKind = "unknown", is_headline: bool = False
    ) -> TableDescription:
        """Describe a table of the series' own values, which the model takes to be of `kind` if theirs is unknown."""
        column = self.value or "population"
        name = column.replace("_", " ")
        quantity = self.quantity
        if quantity.kind == "unknown" and kind != "unknown":
            quantity = modelled(kind, quantity.scale)
        return TableDescription(
            title=_capitalised(name) + title_ending,
            unit=self._own_unit(name) + self._reference_day(),
            quantity=quantity,
            saved_as=column,
            is_like_series=True,
            has_pyramid=not quantity.is_relative,
            is_headline=is_headline,
        )

    def _own_unit(self, name: str) -> str:
        if self.unit and scale_of(self.unit) == self.quantity.scale:
            return _capitalised(self.unit)
        noun = "persons" if self.value in (None, "population") else name
        return in_scale(_capitalised(noun), self.quantity)

    def _reference_day(self) -> str:
        if self.reference_date is None:
            return ""
        month, day = self.reference_date.split("-")
        return f", on {int(day)} {calendar.month_name[int(month)]}"


def modelled(kind: QuantityKind, scale: int = 1, subject: Subject | None = None) -> Quantity:
    """Make the quantity of a table that a model derives."""
    return Quantity(kind=kind, scale=scale, subject=subject, basis="model")


def in_scale(unit: str, quantity: Quantity) -> str:
    """Add a quantity's scale to its unit, as in "Births, thousands"."""
    scale = unit_in_words(quantity)
    return unit if scale is None else f"{unit}, {scale}"


def table_of_counts(
    title: str, noun: str, quantity: Quantity, saved_as: str = "value", *, is_headline: bool = False
) -> TableDescription:
    """Describe a table of counts. `noun` says of what, as on a chart's axis."""
    return TableDescription(title, in_scale(noun, quantity), quantity, saved_as, is_headline=is_headline)


def table_of_rates(title: str, quantity: Quantity, one: str = "person", many: str = "people") -> TableDescription:
    """Describe a table of rates or proportions, per `one` or per some number of `many`."""
    unit = f"Per {one}" if quantity.scale == 1 else f"Per {quantity.scale:,} {many}"
    return TableDescription(title, unit, quantity, saved_as="rate", in_logs=quantity.subject == "deaths")


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
