"""Words the OpenAPI document so that a client that is generated from it does what its user means."""

import json
from types import NoneType
from typing import Any

from cohortcast.models.catalogue import CATALOGUE
from cohortcast.server.api.media_types import JSON_TYPE, PICTURE_TYPES

BYTES_TYPE = "application/octet-stream"


def suit(document: dict[str, Any]) -> None:
    """Change the document in place. Doing so again changes nothing."""
    schemas = document["components"]["schemas"]
    _give_answers_titles_of_their_own(schemas)
    _leave_defaults_to_the_preset(schemas)
    for operations in document["paths"].values():
        for operation in operations.values():
            for response in operation["responses"].values():
                if "content" in response:
                    response["content"] = _readable(response["content"])


def _give_answers_titles_of_their_own(schemas: dict[str, Any]) -> None:
    """Tell `Rules-Output` from `Rules-Input`. Generators name classes by title, and drop the second of a name."""
    for name, schema in schemas.items():
        if name.endswith("-Output"):
            schema["title"] = name.replace("-", "")


def _leave_defaults_to_the_preset(schemas: dict[str, Any]) -> None:
    """Describe in words the defaults that a preset changes.

    A generated client sends every `default` as if its user had chosen it, and a chosen option wins over the preset.
    """
    for model in CATALOGUE.values():
        options_type = model.options_type
        if options_type.model_fields["preset"].annotation is NoneType:
            continue
        under_preset = options_type.model_validate({"preset": "paper"}).model_dump(mode="json")
        for name, option in schemas[options_type.__name__]["properties"].items():
            if name != "preset" and "default" in option and under_preset[name] != option["default"]:
                sentence = f"By default `{json.dumps(option.pop('default'))}`, unless `preset` sets it."
                option["description"] = f"{option.get('description', '')} {sentence}".strip()


def _readable(content: dict[str, Any]) -> dict[str, Any]:
    """Put JSON first among an answer's types, and offer pictures as bytes: a generator reads the first it knows."""
    if JSON_TYPE in content:
        return {JSON_TYPE: content[JSON_TYPE], **content}
    if PICTURE_TYPES["png"] in content:
        return {**content, BYTES_TYPE: content[PICTURE_TYPES["png"]]}
    return content
