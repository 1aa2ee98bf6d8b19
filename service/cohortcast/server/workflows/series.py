"""Upload, extend, describe and delete series."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from cohortcast.core.errors import Conflict, Invalid, NotFound, listing
from cohortcast.core.tidy import YEAR, year_step
from cohortcast.core.units import scale_of
from cohortcast.files.additions import merge, review_new_keys
from cohortcast.files.limits import Limits
from cohortcast.files.meaning import totals
from cohortcast.files.reading import Upload, read_upload
from cohortcast.files.review import review
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.server.store import runs as run_store
from cohortcast.server.store import series as store
from cohortcast.server.store import tidy_tables
from cohortcast.server.store.database import Database
from cohortcast.server.store.series import StoredVersion
from cohortcast.server.workflows.table_queries import Slice, TableQuery, slice_stored
from cohortcast_schemas import Notice, SeriesVersion
from cohortcast_schemas.series import Changes, Description, Lineage, ReadingOptions


@dataclass(frozen=True)
class Submission:
    name: str
    content: bytes
    options: ReadingOptions
    description: Description
    user: str
    limits: Limits
    dry_run: bool = False
    lineage: Lineage | None = None


def upload(database: Database, submission: Submission) -> tuple[SeriesVersion, bool]:
    """The version that holds the upload, and whether it is new."""
    return store_upload(database, submission, read_upload(submission.content, submission.options, submission.limits))


def store_upload(database: Database, submission: Submission, read: Upload) -> tuple[SeriesVersion, bool]:
    with database.reading() if submission.dry_run else database.writing() as connection:
        series_id = None if submission.dry_run else store.claim(connection, submission.name)
        return _add_version(connection, series_id, submission, read)


def add_observations(database: Database, submission: Submission) -> tuple[SeriesVersion, bool]:
    """Merges while it holds the series, so that two additions at once both last."""
    with database.reading() if submission.dry_run else database.writing() as connection:
        series_id = None if submission.dry_run else store.claim(connection, submission.name)
        latest = require(connection, submission.name)
        for field in ("unit", "reference_date", "open_age"):
            stated, before = getattr(submission.description, field), latest.description[field]
            if None not in (stated, before) and stated != before:
                raise Invalid(
                    "description_differs",
                    f"The series' {field} is {before!r}, and these rows have {stated!r}. Convert them, or replace "
                    "the whole series with PUT.",
                )
        base = tidy_tables.load(connection, tidy_tables.describe(connection, latest.table_id))
        read = read_upload(submission.content, submission.options, submission.limits, like=base)
        warnings = read.warnings + review_new_keys(base, read.table)
        merged, added, corrected = merge(base, read.table)
        changes = Changes(based_on=latest.version, rows_added=added, rows_corrected=corrected)
        new = {key: set(read.table[key]) - set(base[key]) for key in base.keys}
        return _add_version(
            connection, series_id, submission, Upload(merged, read.reading, warnings, added_keys=new), changes
        )


def describe(database: Database, name: str, version: int | None) -> SeriesVersion:
    with database.reading() as connection:
        return _view(require(connection, name, version))


def list_latest(database: Database, offset: int, limit: int) -> tuple[list[SeriesVersion], int]:
    with database.reading() as connection:
        found, total = store.latest_versions(connection, offset, limit)
    return [_view(version) for version in found], total


def list_versions(database: Database, name: str, offset: int, limit: int) -> tuple[list[SeriesVersion], int]:
    with database.reading() as connection:
        require(connection, name)
        found, total = store.all_versions(connection, name, offset, limit)
    return [_view(version) for version in found], total


def observations(database: Database, name: str, version: int | None, query: TableQuery) -> tuple[Slice, int]:
    """The rows, and the number of the version that they come from."""
    with database.reading() as connection:
        found = require(connection, name, version)
        return slice_stored(connection, "observations", found.table_id, query), found.version


def original(database: Database, name: str, version: int | None) -> tuple[bytes, SeriesVersion]:
    with database.reading() as connection:
        found = require(connection, name, version)
        return store.original(connection, found.id), _view(found)


def delete(database: Database, name: str) -> None:
    with database.writing() as connection:
        series_id = store.claim(connection, name)
        require(connection, name)
        if users := store.users(connection, series_id):
            raise Conflict(
                "series_in_use",
                f"The series {name} is an input of {len(users)} runs or backtests: {listing(users, 3)}. "
                f"Delete those first; /v1/runs and /v1/backtests list them, with ?series={name}.",
            )
        store.delete(connection, series_id)


def require(connection: sa.Connection, name: str, version: int | None = None) -> StoredVersion:
    if found := store.find(connection, name, version):
        return found
    if latest := store.find(connection, name):
        raise NotFound("version_not_found", f"{name} has no version {version}. Use 1 to {latest.version}.")
    raise NotFound(
        "series_not_found",
        f"No series is named {name}. GET /v1/series lists them, and PUT /v1/series/{name} uploads one.",
    )


def _add_version(
    connection: sa.Connection,
    series_id: int | None,
    submission: Submission,
    read: Upload,
    changes: Changes | None = None,
) -> tuple[SeriesVersion, bool]:
    """With no `series_id`, only report what would be stored."""
    table, content_hash = read.table, read.table.content_hash()
    latest = store.find(connection, submission.name)
    before = {field: latest.description[field] if latest else None for field in Description.model_fields}
    stated = submission.description.model_dump(exclude_none=True)
    sums, doubts = totals.find_totals(table, submission.options.totals, read.lines)
    if changes and latest and not submission.options.totals:
        sums = totals.carried_over(latest.description["totals"], sums, read.added_keys)
    warnings = read.warnings + totals.notices(sums) + doubts + review(table)
    # A new table may be in another unit, so only the same table or an addition inherits the description.
    inherits = changes is not None or (latest is not None and latest.description["content_hash"] == content_hash)
    described = (before if inherits else dict.fromkeys(before)) | stated
    if not described["unit"] and (scaled := [title for title in read.reading.titles if scale_of(title) >= 1000]):
        message = f"The file says {scaled[0][:100]!r}. If the figures are scaled so, state it, as in unit=thousands"
        warnings.append(Notice(code="unit_in_title", message=message))

    this_upload = {"reading": read.reading, "changes": changes, "warnings": warnings}
    lineage = submission.lineage and submission.lineage.model_dump(mode="json")
    same_origin = lineage is None or (latest is not None and latest.description["lineage"] == lineage)
    if (
        latest
        and (latest.description["content_hash"], latest.description["totals"]) == (content_hash, sums)
        and before | stated == before
        and same_origin
    ):
        return _view(latest).model_copy(update=this_upload), False

    if lost := [field for field, value in before.items() if value is not None and described[field] is None]:
        message = f"The version before stated {listing(lost)}, and this one does not. Give them again if they hold."
        warnings.append(Notice(code="description_dropped", message=message))

    description: dict[str, Any] = {
        "content_hash": content_hash,
        "keys": table.keys,
        "labels": table.labels,
        "values": table.values,
        "first_year": int(table[YEAR].min()),
        "last_year": int(table[YEAR].max()),
        "step": year_step(table[YEAR]),
        "row_count": len(table),
        "key_count": len(table.key_starts()),
        "totals": sums,
        **described,
        "reading": read.reading.model_dump(),
        "changes": changes.model_dump() if changes else None,
        "lineage": lineage,
        "warnings": [warning.model_dump() for warning in warnings],
    }
    origin: dict[str, Any] = {"created_at": datetime.now(UTC), "created_by": submission.user}
    number = None
    if series_id is not None:
        number = latest.version + 1 if latest else 1
        if submission.lineage and not run_store.hold(connection, submission.lineage.run):
            raise Invalid("run_not_found", "The run was just deleted. Save another.")
        store.add_version(
            connection,
            submission.lineage.run if submission.lineage else None,
            series_id=series_id,
            version=number,
            table_id=tidy_tables.save(connection, table, content_hash),
            description=description,
            original=submission.content,
            **origin,
        )
    return _answer(submission.name, number, description | origin), series_id is not None


def _view(stored: StoredVersion) -> SeriesVersion:
    origin = {"created_at": stored.created_at, "created_by": stored.created_by}
    return _answer(stored.name, stored.version, stored.description | origin)


def _answer(name: str, version: int | None, fields: dict[str, Any]) -> SeriesVersion:
    models = [model.name for model in CATALOGUE.values() if model.takes(fields["keys"], fields["values"])]
    return SeriesVersion(name=name, version=version, models=models, **fields)
