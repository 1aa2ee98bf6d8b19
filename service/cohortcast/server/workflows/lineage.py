"""Save a run's result as a series."""

from dataclasses import replace

import orjson
from pydantic import ValidationError

from cohortcast.core.errors import Invalid, NotFound
from cohortcast.runs.saving import saved_table
from cohortcast.server.store.database import Database
from cohortcast.server.workflows import runs, series
from cohortcast.server.workflows.sources import fitted_run
from cohortcast_schemas import RunInput
from cohortcast_schemas.series import Lineage, ReadingOptions

LONGEST_REFERENCE = 4096  # Chosen: in bytes; a longer body is a file, and is not parsed twice


def upload(database: Database, submission: series.Submission) -> series.Outcome:
    """Store a body that is a file, rows, or a reference to a run."""
    reference = _reference_in(submission.content)
    if reference is None:
        return series.upload(database, submission)
    if any(getattr(submission.options, field) for field in ReadingOptions.model_fields if field != "quantity"):
        raise Invalid("invalid_parameter", "A run's table is tidy already. Remove the parameters for reading a file.")

    with database.reading() as connection:
        try:
            run = runs.require_succeeded(connection, "run", reference.run)
        except NotFound as missing:
            raise Invalid(missing.code, missing.detail) from None
        saved = saved_table(fitted_run(connection, run), reference.table, submission.description)
    lineage = Lineage(run=run.id, table=saved.name, result_hash=str(run.result_hash))
    submission = replace(submission, description=saved.description, lineage=lineage)
    return series.store_upload(database, submission, saved.upload, saved.quantities)


def _reference_in(content: bytes) -> RunInput | None:
    if len(content) >= LONGEST_REFERENCE:
        return None
    try:
        document = orjson.loads(content)
    except orjson.JSONDecodeError:
        return None
    if not isinstance(document, dict) or "run" not in document:
        return None
    try:
        return RunInput.model_validate(document)
    except ValidationError:
        raise Invalid(
            "invalid_request", 'To save a run, send {"run": ID}, with "table" if need be, and nothing else.'
        ) from None
