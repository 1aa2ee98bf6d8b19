"""The look-up of one place: the route that clients call most.

FastAPI's handling of declared parameters and dependencies would cost more than the query does. So the route is
declared for the contract, and served by a leaner handler that checks the key and the parameters itself.
"""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.routing import APIRoute

from cohortcast.server.api.access import credentials_of
from cohortcast.server.api.context import example
from cohortcast.server.api.publications import ONE_OBJECT, EditionParameters, Published
from cohortcast.server.api.tables import tagged
from cohortcast.server.workflows.publishing import reading
from cohortcast_schemas import PublishedPlace
from cohortcast_schemas.common import Text

STATUS_BY_QUERY = {b"": None, b"status=certified": "certified"}


class LeanRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        in_full = super().get_route_handler()

        async def handle(request: Request) -> Response:
            name, place = request.path_params["name"], request.path_params["place"]
            query, reader = request.scope["query_string"], request.app.state.loop_reader
            if query in STATUS_BY_QUERY and (name + place).isprintable():
                status = STATUS_BY_QUERY[query]
                if found := await reading.look_up_latest(reader, credentials_of(request), name, place, status):
                    return _answer(request, *found)
            return await in_full(request)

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
    return _answer(request, *reading.look_up(database, credentials_of(request), name, place, asked.choice))


def _answer(request: Request, caller: str, found: bytes) -> Response:
    request.state.caller = caller
    return tagged(request, found, "application/json")
