"""Defines the look-up of one place, which is the route that clients call most.

FastAPI's handling of declared parameters and dependencies would cost more than the query does. So the route is
declared for the contract, and served by a leaner handler that checks the key and the parameters itself.
"""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.routing import APIRoute

from cohortcast.server.api.access import credentials_of
from cohortcast.server.api.contract import ONE_OBJECT, example
from cohortcast.server.api.etags import tagged
from cohortcast.server.api.media_types import JSON_TYPE
from cohortcast.server.api.publications import EditionParameters, Published
from cohortcast.server.workflows.publishing import look_up
from cohortcast_schemas import PublishedPlace
from cohortcast_schemas.common import Text

# The queries that the lean handler takes, with the status that each asks of the edition.
STATUS_BY_QUERY = {b"": None, b"status=certified": "certified"}


class LeanRoute(APIRoute):
    """Serves the usual look-ups directly, and leaves any other to FastAPI's handler."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        """Put the lean handler before FastAPI's own."""
        handle_in_full = super().get_route_handler()

        async def handle(request: Request) -> Response:
            name = request.path_params["name"]
            place = request.path_params["place"]
            query = request.scope["query_string"]
            # Unchecked text must not reach the database unless it is printable: Postgres cannot take a NUL.
            if query not in STATUS_BY_QUERY or not (name + place).isprintable():
                return await handle_in_full(request)

            reader = request.app.state.loop_reader
            found = await look_up.look_up_latest(reader, credentials_of(request), name, place, STATUS_BY_QUERY[query])
            if found is None:
                return await handle_in_full(request)  # which checks the run, or says why there is no answer
            caller, content = found
            return _answer(request, caller, content)

        return handle


router = APIRouter(prefix="/v1/publications", tags=["Publications"], route_class=LeanRoute)


@router.get(
    "/{name}/places/{place:path}", summary="Look one place up", response_model=PublishedPlace, responses=ONE_OBJECT
)
def look_up_place(
    name: Published,
    place: Annotated[Text, Path(openapi_examples=example("0101"))],
    asked: Annotated[EditionParameters, Query()],
    request: Request,
) -> Response:
    """An unknown place is a 404 `place_not_found`, and a retired one a 404 `place_retired`."""
    database = request.app.state.database
    caller, content = look_up.look_up(database, credentials_of(request), name, place, asked.choice)
    return _answer(request, caller, content)


def _answer(request: Request, caller: str, content: bytes) -> Response:
    request.state.caller = caller  # for the log
    return tagged(request, content, JSON_TYPE)
