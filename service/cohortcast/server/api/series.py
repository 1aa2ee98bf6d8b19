"""Routes under /v1/series."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response

from cohortcast.server.api.access import Caller
from cohortcast.server.api.context import Store, example
from cohortcast.server.api.problems import documented
from cohortcast.server.api.tables import (
    DOWNLOADS,
    NOT_MODIFIED,
    TABLE_ROUTE,
    Paging,
    TableParameters,
    attachment,
    list_answer,
    table_answer,
    tagged,
    tagged_json,
)
from cohortcast.server.api.uploads import Content, documented_body
from cohortcast.server.workflows import lineage, series
from cohortcast.server.workflows.demo import SPARE_SERIES
from cohortcast_schemas import SeriesPage, SeriesVersion, common
from cohortcast_schemas.common import Name, VersionNumber
from cohortcast_schemas.series import Description, ReadingOptions

router = APIRouter(prefix="/v1/series", tags=["Series"])

Existing = Annotated[Name, Path(openapi_examples=example("example-towns"))]
Spare = Annotated[Name, Path(openapi_examples=example(SPARE_SERIES))]
UPLOAD_ANSWERS: dict[int | str, dict[str, Any]] = {
    200: {"model": SeriesVersion, "description": "Nothing was stored: no change, or a dry run."}
}


class UploadParameters(Description, ReadingOptions):
    dry_run: bool = False
    """Report how the upload would be read, and store nothing."""

    def submission(self, name: str, content: bytes, user: str, request: Request) -> series.Submission:
        description = Description(**self.model_dump(include=set(Description.model_fields)))
        return series.Submission(
            name, content, self, description, user, request.app.state.settings.file_limits, self.dry_run
        )


class Versioned(common.Request):
    version: VersionNumber | None = None
    """The latest by default."""


class ObservationParameters(TableParameters, Versioned):
    pass


@router.put(
    "/{name}",
    summary="Upload a series",
    status_code=201,
    responses=UPLOAD_ANSWERS | documented(413),
    openapi_extra=documented_body(
        [{"place": "0114", "year": 2020 + step, "population": 1500 + step * (9 + step % 2)} for step in range(6)]
    ),
)
def upload_series(
    name: Annotated[Name, Path(openapi_examples=example("my-towns"))],
    asked: Annotated[UploadParameters, Query()],
    content: Content,
    database: Store,
    user: Caller,
    request: Request,
    response: Response,
) -> SeriesVersion:
    """Store a file as a new immutable version: CSV, text, a workbook, Parquet, JSON, JSON-stat or PC-Axis.

    The body `{"run": ID}`, with `table` if need be, saves a run's result instead.
    """
    return _stored(response, *lineage.upload(database, asked.submission(name, content, user, request)))


@router.post(
    "/{name}/observations",
    summary="Add or correct rows",
    status_code=201,
    responses=UPLOAD_ANSWERS | documented(404, 413),
    openapi_extra=documented_body([{"year": 2024, "population": 1512}]),
)
def add_observations(
    name: Spare,
    asked: Annotated[UploadParameters, Query()],
    content: Content,
    database: Store,
    user: Caller,
    request: Request,
    response: Response,
) -> SeriesVersion:
    """Merge rows into the latest version, making a new one. Earlier versions and their runs stay as they are."""
    return _stored(response, *series.add_observations(database, asked.submission(name, content, user, request)))


@router.get("", summary="List the series", response_model=SeriesPage, responses=DOWNLOADS)
def list_series(asked: Annotated[Paging, Query()], database: Store, request: Request) -> Any:
    """The latest version of each, by name."""
    return list_answer(request, asked, "series", SeriesVersion, *series.list_latest(database, *asked.window(request)))


@router.get(
    "/{name}", summary="Describe a series", response_model=SeriesVersion, responses=NOT_MODIFIED | documented(404)
)
def describe_series(
    name: Existing, asked: Annotated[Versioned, Query()], database: Store, request: Request
) -> Response:
    return tagged_json(request, series.describe(database, name, asked.version))


@router.get(
    "/{name}/versions",
    summary="List a series' versions",
    response_model=SeriesPage,
    responses=DOWNLOADS | documented(404),
)
def list_versions(name: Existing, asked: Annotated[Paging, Query()], database: Store, request: Request) -> Any:
    found = series.list_versions(database, name, *asked.window(request))
    return list_answer(request, asked, "versions", SeriesVersion, *found)


@router.get("/{name}/observations", summary="Read a series", **TABLE_ROUTE)
def read_observations(
    name: Existing, asked: Annotated[ObservationParameters, Query()], database: Store, request: Request
) -> Response:
    part, version = series.observations(database, name, asked.version, asked.query(request))
    return table_answer(
        request,
        asked,
        part,
        f"{name}-v{version}",
        lambda: series.describe(database, name, version),
        {"version": version},
    )


@router.get(
    "/{name}/original",
    summary="Download the uploaded bytes",
    response_class=Response,
    responses={200: {"content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}}
    | NOT_MODIFIED
    | documented(404),
)
def read_original(name: Existing, asked: Annotated[Versioned, Query()], database: Store, request: Request) -> Response:
    """For a version that added rows, the bytes of that addition."""
    content, found = series.original(database, name, asked.version)
    file_name = f"{name}-v{found.version}-original.{found.reading.format.removesuffix('-stat')}" + (
        ".gz" if found.reading.compression else ""
    )
    return tagged(request, content, "application/octet-stream", attachment(file_name))


@router.delete("/{name}", summary="Delete a series", status_code=204, responses=documented(404, 409))
def delete_series(name: Spare, database: Store) -> None:
    """Every version goes. Refused while a run uses one."""
    series.delete(database, name)


def _stored(response: Response, version: SeriesVersion, is_new: bool) -> SeriesVersion:
    if is_new:
        response.headers["Location"] = f"/v1/series/{version.name}?version={version.version}"
    else:
        response.status_code = 200
    return version
