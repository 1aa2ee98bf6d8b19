"""Save a run's result as a series."""

from dataclasses import replace

import orjson
from pydantic import ValidationError

from cohortcast.core.errors import Invalid, NotFound
from cohortcast.core.tidy import YEAR, Table, row_order
from cohortcast.core.units import scale_of
from cohortcast.files.reading import Upload
from cohortcast.server.store.database import Database
from cohortcast.server.store.runs import StoredRun
from cohortcast.server.workflows import runs, series
from cohortcast.server.workflows.inputs import load_forecast
from cohortcast_schemas import Reading, RunInput, SeriesVersion
from cohortcast_schemas.series import Lineage, ReadingOptions

LONGEST_REFERENCE = 4096  # bytes


def upload(database: Database, submission: series.Submission) -> tuple[SeriesVersion, bool]:
    """The body is a file, rows, or a reference to a run."""
    source = _reference(submission.content)
    if source is None:
        return series.upload(database, submission)
    if any(getattr(submission.options, field) for field in ReadingOptions.model_fields):
        raise Invalid("invalid_parameter", "A run's table is tidy already. Remove the parameters for reading a file.")
    with database.reading() as connection:
        try:
            run = runs.require_succeeded(connection, "run", source.run)
        except NotFound as missing:
            raise Invalid(missing.code, missing.detail) from None
        name, forecast = load_forecast(connection, source, prefer_total=False)
    value, inherited = _value_and_description(run, name)
    identity = forecast.only([*forecast.keys, *forecast.labels, YEAR])
    if any(key is None for column in identity.keys for key in identity[column]):
        raise Invalid(
            "invalid_cells", f"The table {name} has a row with no key. Give every place a parent, and run again."
        )
    table: Table = identity.beside({value: forecast["forecast"]})
    description = submission.description.model_copy(
        update=inherited | submission.description.model_dump(exclude_none=True)
    )
    reading = Reading(format="json", rows_read=len(table), renamed={"forecast": value})
    reading.columns_left_out = [column for column in forecast.values if column != "forecast"]
    lineage = Lineage(run=run.id, table=name, result_hash=str(run.result_hash))
    return series.store_upload(
        database,
        replace(submission, description=description, lineage=lineage),
        Upload(table.take(row_order(table)), reading, []),
    )


def _value_and_description(run: StoredRun, table: str) -> tuple[str, dict[str, str | None]]:
    described = runs.job_fields(run, ())
    if table == "rates":
        per = described["options"].get("per") or 1
        return "rate", {"unit": None if per == 1 else f"per {per:,}"}
    if table in ("households", "categories", "total") and "households" in run.tables["forecast"]:
        return "households", {}
    if table in ("values", "places", "parents", "population", "total"):
        return described["value"] or "population", {field: described[field] for field in ("unit", "reference_date")}
    if table == "age_groups":
        return "population", {"unit": described["unit"] if scale_of(described["unit"]) != 1 else None}
    return "births" if table == "births" else "value", {}


def _reference(content: bytes) -> RunInput | None:
    try:
        document = orjson.loads(content) if len(content) < LONGEST_REFERENCE else None
    except orjson.JSONDecodeError:
        return None
    try:
        return RunInput.model_validate(document) if isinstance(document, dict) and "run" in document else None
    except ValidationError:
        raise Invalid(
            "invalid_request", 'To save a run, send {"run": ID}, with "table" if need be, and nothing else.'
        ) from None
