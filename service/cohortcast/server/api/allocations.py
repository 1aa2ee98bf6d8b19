"""Defines the routes under /v1/publications/{name}/allocations."""

from typing import Annotated, Any
from uuid import UUID

from fastapi import APIRouter, Body, Path, Query, Request, Response
from starlette.datastructures import URL

from cohortcast.core.errors import Invalid
from cohortcast.server import runtime
from cohortcast.server.api.access import Caller
from cohortcast.server.api.context import Store
from cohortcast.server.api.contract import DOWNLOAD, DOWNLOADS, ONE_TABLE, documented, example, example_by_age
from cohortcast.server.api.publications import EditionParameters, Published
from cohortcast.server.api.routing import GuardedRoute
from cohortcast.server.api.table_answers import list_answer, table_answer
from cohortcast.server.api.table_parameters import WHOLE, Paging, TableParameters
from cohortcast.server.workflows import demo
from cohortcast.server.workflows.publishing import allocations
from cohortcast_schemas import Allocation, AllocationPage, AllocationRequest, AllocationSummary

router = APIRouter(prefix="/v1/publications/{name}/allocations", tags=["Allocations"], route_class=GuardedRoute)

Stored = Annotated[UUID, Path(openapi_examples=example(str(demo.run_id("allocation"))))]
# The example that deletes uses an allocation that no other example needs.
Spare = Annotated[UUID, Path(openapi_examples=example(str(demo.run_id("spare allocation"))))]


class AllocationParameters(EditionParameters, TableParameters):
    """Chooses the edition to allocate by, and the rows to answer with."""

    dry_run: bool = False
    """Store nothing. The answer is a 200 whose `id` is all zeros; POST the same body to `next` for further pages."""


@router.post(
    "",
    summary="Split a pool by the published populations",
    status_code=201,
    response_model=Allocation,
    responses={
        200: {"model": Allocation, "description": "Nothing was stored: a repeated request, or a dry run.", **DOWNLOAD},
        201: DOWNLOAD,
        **documented(404),
    },
)
def allocate(
    name: Published,
    body: Annotated[
        AllocationRequest, Body(openapi_examples=example(demo.ALLOCATION) | example_by_age(demo.SCHOOL_AID))
    ],
    asked: Annotated[AllocationParameters, Query()],
    database: Store,
    user: Caller,
    request: Request,
) -> Response:
    """The amounts are budget forecasts, not entitlements. `age_weights` need a publication by age."""
    if asked.across:
        raise Invalid("invalid_parameter", "An allocation is for one year. Remove `across`.")
    rows = allocations.allocate(database, name, asked.choice, body, user, asked.query(request), dry_run=asked.dry_run)
    response = _answer(request, asked, rows)
    response.status_code = 201 if rows.is_new else 200
    if rows.summary.id != allocations.NOT_STORED:
        response.headers["Location"] = runtime.link(f"/v1/publications/{name}/allocations/{rows.summary.id}")
    return response


@router.get(
    "", summary="List a publication's allocations", response_model=AllocationPage, responses=DOWNLOADS | documented(404)
)
def list_allocations(name: Published, asked: Annotated[Paging, Query()], database: Store, request: Request) -> Any:
    """Newest first. A page ends early if its allocations' rules are large, so follow `next`."""
    window = asked.window(request)
    found, total = allocations.search(database, name, window.offset, window.limit)
    is_cut_short = len(found) < min(window.limit, total - window.offset)
    if is_cut_short:
        if window.limit == WHOLE:
            raise Invalid(
                "invalid_parameter",
                "These allocations' rules are too large for one download. Ask for format=json, and follow `next`.",
            )
        asked = asked.model_copy(update={"limit": len(found)})
    return list_answer(request, asked, "allocations", AllocationSummary, found, total)


@router.get("/{allocation_id}", summary="Read an allocation again", response_model=Allocation, responses=ONE_TABLE)
def read_allocation(
    name: Published,
    allocation_id: Stored,
    asked: Annotated[TableParameters, Query()],
    database: Store,
    request: Request,
) -> Response:
    return _answer(request, asked, allocations.read(database, name, allocation_id, asked.query(request)))


@router.delete("/{allocation_id}", summary="Delete an allocation", status_code=204, responses=documented(404))
def delete_allocation(name: Published, allocation_id: Spare, database: Store, user: Caller) -> None:
    """Its edition stays, so the same request makes it again, under a new id."""
    allocations.delete(database, name, allocation_id, user)


def _answer(request: Request, asked: TableParameters, rows: allocations.AllocationRows) -> Response:
    """Answer with an allocation: its summary, and the rows that are asked for."""
    summary = rows.summary
    label = "dry-run" if summary.id == allocations.NOT_STORED else summary.id
    return table_answer(
        request,
        asked,
        rows.part,
        file_stem=f"{summary.publication}-{label}",
        origin=lambda: summary,
        about=summary.model_dump(mode="json"),
        address=_address_of_pages(request, summary),
    )


def _address_of_pages(request: Request, summary: AllocationSummary) -> URL:
    """Give the address at which further pages are had."""
    without_edition = request.url.remove_query_params(list(EditionParameters.model_fields))
    # A dry run is computed again for each page, and no new edition may come between two of them.
    if summary.id == allocations.NOT_STORED:
        return without_edition.include_query_params(edition=summary.edition)
    stored_at = request.url_for("read_allocation", name=summary.publication, allocation_id=summary.id)
    return stored_at.replace(query=without_edition.remove_query_params("dry_run").query)
