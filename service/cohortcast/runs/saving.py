"""Turn one of a run's forecast tables into a series."""

from dataclasses import dataclass

from cohortcast.core.errors import Invalid
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.quantities import unit_in_words
from cohortcast.core.tidy import YEAR, row_order
from cohortcast.core.units import scale_of
from cohortcast.files.reading import Upload
from cohortcast.runs.fitted_run import FittedRun
from cohortcast_schemas import Quantity, Reading
from cohortcast_schemas.series import Description


@dataclass(frozen=True)
class SavedTable:
    """A table's central figures, as if they had been uploaded."""

    name: str
    upload: Upload
    description: Description
    quantities: dict[str, Quantity]


def saved_table(run: FittedRun, named: str | None, stated: Description) -> SavedTable:
    """Take the central figures of the table that is named, or else of the first.

    What they measure goes along, unless the `stated` description says otherwise.
    """
    name, forecast = run.figures(None, named)
    if any(label is None for key in forecast.keys for label in forecast[key]):
        raise Invalid(
            "invalid_cells", f"The table {name} has a row with no key. Give every place a parent, and run again."
        )
    described = run.descriptions[name]
    column = described.saved_as
    table = forecast.only([*forecast.keys, *forecast.labels, YEAR]).beside({column: forecast[FORECAST]})
    reading = Reading(
        format="json",
        rows_read=len(table),
        renamed={FORECAST: column},
        spellings={key: dict(own) for key, own in run.spellings.items() if key in table.keys},
        columns_left_out=[other for other in forecast.values if other != FORECAST],
    )

    series = run.series.description
    inherited = Description(unit=unit_in_words(described.quantity))
    if described.is_like_series:
        inherited = Description(unit=series.unit or inherited.unit, reference_date=series.reference_date)
    description = inherited.model_copy(update=stated.model_dump(exclude_none=True))

    quantities = {}
    measured = described.quantity
    if measured.kind != "unknown":
        # A mortality model takes any rates for death rates, which a later run need not.
        subject = None if measured.is_relative and measured.subject in ("deaths", "births") else measured.subject
        quantities[column] = Quantity(kind=measured.kind, subject=subject, basis="model")
        if description.unit == inherited.unit or scale_of(description.unit) == 1:
            quantities[column] = quantities[column].model_copy(update={"scale": measured.scale})
    return SavedTable(name, Upload(table.take(row_order(table)), reading, []), description, quantities)
