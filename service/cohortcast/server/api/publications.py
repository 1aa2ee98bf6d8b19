"""Defines the routes under /v1/publications."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Header, Path, Query, Request, Response
from pydantic import AwareDatetime, Field, field_validator

from cohortcast.server.api.access import Caller
from cohortcast.server.api.context import Store
from cohortcast.server.api.contract import DOWNLOADS, ONE_OBJECT, TABLE_ROUTE, documented, example, example_by_age
from cohortcast.server.api.etags import not_modified, tagged_json
from cohortcast.server.api.media_types import JSON_TYPE
from cohortcast.server.api.routing import GuardedRoute, light
from cohortcast.server.api.table_answers import list_answer, table_answer
from cohortcast.server.api.table_parameters import Paging, TableParameters
from cohortcast.server.store.publications import Choice
from cohortcast.server.workflows import demo
from cohortcast.server.workflows.provenance import provenance
from cohortcast.server.workflows.publishing import edition_tables, editions
from cohortcast_schemas import Edition, EditionPage, Provenance, PublicationRequest, common
from cohortcast_schemas.common import Name, Text, VersionNumber
from cohortcast_schemas.publications import EditionStatus

router = APIRouter(prefix="/v1/publications", tags=["Publications"], route_class=GuardedRoute)

Published = Annotated[Name, Path(openapi_examples=example(demo.PUBLICATION) | example_by_age(demo.PUBLICATION_BY_AGE))]


class EditionParameters(common.Request):
    """Chooses an edition: the latest that meets every parameter that is given."""

    edition: VersionNumber | None = None
    as_of: AwareDatetime | None = None
    """The edition that was the latest at this time, such as 2026-03-01T09:00:00Z."""
    status: EditionStatus | None = None

    @field_validator("as_of", mode="before")
    @classmethod
    def _is_a_time(cls, given: Any) -> Any:
        """Refuse a bare date or number, and a year so extreme that a change of zone could leave the calendar."""
        if not isinstance(given, str):
            return given
        has_time_of_day = "T" in given.upper()
        has_extreme_year = given.startswith(("000", "9999"))
        if has_extreme_year or not has_time_of_day:
            raise ValueError("give a time with its zone, such as 2026-03-01T09:00:00Z")
        return given.replace(" ", "+")  # an unescaped + arrives as a space

    @property
    def choice(self) -> Choice:
        """Return the choice as the store takes it."""
        return Choice(edition=self.edition, as_of=self.as_of, status=self.status)


class EditionListParameters(EditionParameters, Paging):
    """Filters a list of editions, and chooses its page."""


class PublishedTableParameters(EditionParameters, TableParameters):
    """Asks for one of an edition's tables."""

    table: Text | None = None


class SearchParameters(PublishedTableParameters):
    """Asks for the rows of an edition's table, perhaps by a place's name."""

    q: Text | None = None
    """Part of a name. Case and accents are ignored."""


class ChangesParameters(PublishedTableParameters):
    """Chooses two editions to compare."""

    since: VersionNumber | None = Field(None, alias="from")
    """The edition before `to` by default."""
    to: VersionNumber | None = None
    """The latest edition by default."""


def _tag(number: int) -> str:
    """Make an edition's ETag. An edition never changes, so its number is enough."""
    return f'"edition-{number}"'


def _may_follow(if_match: str | None, latest: int | None) -> bool:
    """Tell whether the If-Match header allows a new edition after the one numbered `latest`."""
    if if_match is None:
        return True
    if not latest:  # nothing has been published under this name
        return False
    tags = {tag.strip() for tag in if_match.split(",")}
    return "*" in tags or _tag(latest) in tags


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
    edition, is_new = editions.publish(database, name, body, user, lambda latest: _may_follow(if_match, latest))
    response.status_code = 201 if is_new else 200
    response.headers["Location"] = edition.links["self"]
    response.headers["ETag"] = _tag(edition.edition)
    return edition


@router.get("", summary="List the publications", response_model=EditionPage, responses=DOWNLOADS)
def list_publications(asked: Annotated[EditionListParameters, Query()], database: Store, request: Request) -> Any:
    window = asked.window(request)
    found, total = editions.search(database, None, asked.choice, window.offset, window.limit)
    return list_answer(request, asked, "publications", Edition, found, total)


@router.get("/{name}", summary="Describe an edition", response_model=Edition, responses=ONE_OBJECT)
@light
def describe_edition(
    name: Published, asked: Annotated[EditionParameters, Query()], database: Store, request: Request
) -> Response:
    edition = editions.describe(database, name, asked.choice)
    headers = {"ETag": _tag(edition.edition)}
    unchanged = not_modified(request, headers)
    if unchanged is not None:
        return unchanged
    return Response(edition.model_dump_json(), headers=headers, media_type=JSON_TYPE)


@router.get(
    "/{name}/editions",
    summary="List a publication's editions",
    response_model=EditionPage,
    responses=DOWNLOADS | documented(404),
)
def list_editions(
    name: Published, asked: Annotated[EditionListParameters, Query()], database: Store, request: Request
) -> Any:
    window = asked.window(request)
    found, total = editions.search(database, name, asked.choice, window.offset, window.limit)
    return list_answer(request, asked, "editions", Edition, found, total)


@router.get("/{name}/forecast", summary="Read the published figures", **TABLE_ROUTE)
def read_published(
    name: Published, asked: Annotated[SearchParameters, Query()], database: Store, request: Request
) -> Response:
    """With the overrides applied. The answer's `edition` says which edition it is."""
    part, number = edition_tables.forecast(database, name, asked.choice, asked.table, asked.q, asked.query(request))
    return table_answer(
        request,
        asked,
        part,
        file_stem=f"{name}-edition-{number}",
        origin=lambda: editions.origin(database, name, number),
        pinned={"edition": number},
    )


@router.get("/{name}/changes", summary="Show what moved between two editions", **TABLE_ROUTE)
def read_changes(
    name: Published, asked: Annotated[ChangesParameters, Query()], database: Store, request: Request
) -> Response:
    later = Choice(edition=asked.to or asked.edition, as_of=asked.as_of, status=asked.status)
    part, since, to = edition_tables.changes(database, name, asked.since, later, asked.table, asked.query(request))
    return table_answer(
        request,
        asked,
        part,
        file_stem=f"{name}-{since}-{to}",
        origin=lambda: editions.origin(database, name, to),
        pinned={"from": since, "to": to},
    )


@router.get(
    "/{name}/provenance",
    summary="Name what is behind an edition's run",
    response_model=Provenance,
    responses=ONE_OBJECT,
)
@light
def read_published_provenance(
    name: Published, asked: Annotated[EditionParameters, Query()], database: Store, request: Request
) -> Response:
    edition = editions.describe(database, name, asked.choice)
    return tagged_json(request, provenance(database, "run", edition.run))
