"""Routes under /v1/publications."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Header, Path, Query, Request, Response
from pydantic import AwareDatetime, Field, field_validator

from cohortcast.server.api.access import Caller
from cohortcast.server.api.context import Store, example
from cohortcast.server.api.problems import documented
from cohortcast.server.api.tables import (
    DOWNLOADS,
    NOT_MODIFIED,
    TABLE_ROUTE,
    Paging,
    TableParameters,
    list_answer,
    not_modified,
    table_answer,
    tagged_json,
)
from cohortcast.server.store.publications import Choice
from cohortcast.server.workflows import demo
from cohortcast.server.workflows.provenance import provenance
from cohortcast.server.workflows.publishing import editions, reading
from cohortcast_schemas import Edition, EditionPage, Provenance, PublicationRequest, common
from cohortcast_schemas.common import Name, Text, VersionNumber
from cohortcast_schemas.publications import EditionStatus

router = APIRouter(prefix="/v1/publications", tags=["Publications"])

Published = Annotated[Name, Path(openapi_examples=example(demo.PUBLICATION))]
ONE_OBJECT = NOT_MODIFIED | documented(404)


class EditionParameters(common.Request):
    edition: VersionNumber | None = None
    as_of: AwareDatetime | None = None
    """The edition that was the latest at this time, such as 2026-03-01T09:00:00Z."""
    status: EditionStatus | None = None

    @field_validator("as_of", mode="before")
    @classmethod
    def _is_a_time(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        if "T" not in given.upper() or given.startswith(("000", "9999")):
            raise ValueError("give a time with its zone, such as 2026-03-01T09:00:00Z")
        return given.replace(" ", "+")  # an unescaped + arrives as a space

    @property
    def choice(self) -> Choice:
        return Choice(self.edition, self.as_of, self.status)


class EditionListParameters(EditionParameters, Paging):
    pass


class PublishedTableParameters(EditionParameters, TableParameters):
    table: Text | None = None


class SearchParameters(PublishedTableParameters):
    q: Text | None = None
    """Part of a name. Case and accents are ignored."""


class ChangesParameters(PublishedTableParameters):
    since: VersionNumber | None = Field(None, alias="from")
    """The edition before `to` by default."""
    to: VersionNumber | None = None
    """The latest edition by default."""


def _tag(number: int) -> str:
    return f'"edition-{number}"'


@router.put(
    "/{name}",
    summary="Publish a run as a new edition",
    status_code=201,
    responses={
        200: {"model": Edition, "description": "The latest edition holds this already."},
        **documented(409, 412),
    },
)
def publish(
    name: Annotated[Name, Path(openapi_examples=example("my-projections"))],
    body: Annotated[PublicationRequest, Body(openapi_examples=example(demo.EDITION))],
    database: Store,
    user: Caller,
    response: Response,
    if_match: Annotated[str | None, Header(description="The ETag of the edition that this one follows.")] = None,
) -> Edition:
    """Earlier editions never change. To go back, publish the earlier run again."""
    tags = {tag.strip() for tag in (if_match or "").split(",")}
    edition, is_new = editions.publish(
        database, name, body, user, lambda latest: if_match is None or bool(latest and tags & {"*", _tag(latest)})
    )
    response.status_code = 201 if is_new else 200
    response.headers.update({"Location": edition.links["self"], "ETag": _tag(edition.edition)})
    return edition


@router.get("", summary="List the publications", response_model=EditionPage, responses=DOWNLOADS)
def list_publications(asked: Annotated[EditionListParameters, Query()], database: Store, request: Request) -> Any:
    found = editions.search(database, None, asked.choice, *asked.window(request))
    return list_answer(request, asked, "publications", Edition, *found)


@router.get("/{name}", summary="Describe an edition", response_model=Edition, responses=ONE_OBJECT)
def describe_edition(
    name: Published, asked: Annotated[EditionParameters, Query()], database: Store, request: Request
) -> Response:
    edition = editions.describe(database, name, asked.choice)
    headers = {"ETag": _tag(edition.edition)}
    return not_modified(request, headers) or Response(
        edition.model_dump_json(), headers=headers, media_type="application/json"
    )


@router.get(
    "/{name}/editions",
    summary="List a publication's editions",
    response_model=EditionPage,
    responses=DOWNLOADS | documented(404),
)
def list_editions(
    name: Published, asked: Annotated[EditionListParameters, Query()], database: Store, request: Request
) -> Any:
    found = editions.search(database, name, asked.choice, *asked.window(request))
    return list_answer(request, asked, "editions", Edition, *found)


@router.get("/{name}/forecast", summary="Read the published figures", **TABLE_ROUTE)
def read_published(
    name: Published, asked: Annotated[SearchParameters, Query()], database: Store, request: Request
) -> Response:
    """With the overrides applied. The answer's `edition` says which edition it is."""
    part, number = reading.forecast(database, name, asked.choice, asked.table, asked.q, asked.query(request))
    return table_answer(
        request,
        asked,
        part,
        f"{name}-edition-{number}",
        lambda: editions.origin(database, name, number),
        {"edition": number},
    )


@router.get("/{name}/changes", summary="Show what moved between two editions", **TABLE_ROUTE)
def read_changes(
    name: Published, asked: Annotated[ChangesParameters, Query()], database: Store, request: Request
) -> Response:
    later = Choice(asked.to or asked.edition, asked.as_of, asked.status)
    part, since, to = reading.changes(database, name, asked.since, later, asked.table, asked.query(request))
    return table_answer(
        request,
        asked,
        part,
        f"{name}-{since}-{to}",
        lambda: editions.origin(database, name, to),
        {"from": since, "to": to},
    )


@router.get(
    "/{name}/provenance",
    summary="Name what is behind an edition's run",
    response_model=Provenance,
    responses=ONE_OBJECT,
)
def read_published_provenance(
    name: Published, asked: Annotated[EditionParameters, Query()], database: Store, request: Request
) -> Response:
    traced = provenance(database, "run", editions.describe(database, name, asked.choice).run)
    return tagged_json(request, traced)
