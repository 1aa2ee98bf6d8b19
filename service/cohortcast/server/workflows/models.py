"""Describe the catalogue."""

from typing import Any

from cohortcast.core.errors import NotFound, listing
from cohortcast.models.base import Model
from cohortcast.models.catalogue import CATALOGUE
from cohortcast_schemas import ModelInfo


def describe_all() -> list[ModelInfo]:
    """Describe every model."""
    return [_view(model) for model in CATALOGUE.values()]


def describe(name: str) -> ModelInfo:
    """Describe one model, or refuse a name that none has."""
    if name not in CATALOGUE:
        raise NotFound(
            "model_not_found", f"No model is named {name!r}. Choose from: {listing(CATALOGUE, len(CATALOGUE))}."
        )
    return _view(CATALOGUE[name])


def _view(model: Model[Any, Any]) -> ModelInfo:
    return ModelInfo(
        name=model.name,
        summary=model.summary,
        needs=model.needs,
        inputs={name: role.description for name, role in model.roles.items()},
        forecast_tables=list(model.forecast_tables),
        default_horizon=model.default_horizon,
        options_schema=model.options_type.model_json_schema(),
        source=model.source,
        example={"model": model.name, **model.example},
    )
