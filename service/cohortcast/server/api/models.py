"""Routes under /v1/models."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request

from cohortcast.server.api.context import example
from cohortcast.server.api.problems import documented
from cohortcast.server.api.tables import DOWNLOADS, Paging, list_answer
from cohortcast.server.workflows import models
from cohortcast_schemas import ModelInfo, ModelPage
from cohortcast_schemas.common import Name

router = APIRouter(prefix="/v1/models", tags=["Models"])


@router.get("", summary="List the models", response_model=ModelPage, responses=DOWNLOADS)
def list_models(asked: Annotated[Paging, Query()], request: Request) -> Any:
    found, (offset, limit) = models.describe_all(), asked.window(request)
    return list_answer(request, asked, "models", ModelInfo, found[offset:][:limit], len(found))


@router.get("/{model}", summary="Describe a model", responses=documented(404))
def describe_model(model: Annotated[Name, Path(openapi_examples=example("municipal_ar2"))]) -> ModelInfo:
    """What it is for, the columns that it needs, its options and its source."""
    return models.describe(model)
