"""Tell a user which fields of a request are faulty, in the same words over HTTP and in Python."""

from collections.abc import Mapping, Sequence
from typing import Any

from cohortcast.core.errors import Invalid
from cohortcast_schemas import Fault

FAULTS_IN_DETAIL = 3  # Chosen: the rest are in `errors`
LONGEST_TEXT = 400  # Chosen: a field's name may be the user's own text
# In a field's path, pydantic names the branch of a union that it tried.
UNION_BRANCHES = ("bool", "constrained-str", "SeriesInput", "RunInput")
PLAINER_MESSAGES = {"extra_forbidden": "no such field; remove it", "union_tag_not_found": "`model` is required"}


def field_fault(entry: Mapping[str, Any], path: Sequence[object], whole: str) -> Fault:
    """Describe one of pydantic's errors. `whole` names the request, for an error that is in no one field.

    The input is never echoed, since it may be huge, or a NaN that JSON cannot carry.
    """
    parts = [str(part) for part in path if "[" not in str(part) and part not in UNION_BRANCHES]
    message = PLAINER_MESSAGES.get(entry["type"], entry["msg"].removeprefix("Value error, "))
    return Fault(field=_printable(".".join(parts) or whole), message=_printable(message))


def invalid_request(faults: Sequence[Fault], advice: str) -> Invalid:
    """Make the refusal of a request with these faulty fields."""
    summary = "; ".join(f"{fault.field}: {fault.message}" for fault in faults[:FAULTS_IN_DETAIL])
    return Invalid("invalid_request", f"{summary}. {advice}", faults)


def _printable(text: str) -> str:
    return text[:LONGEST_TEXT].encode(errors="replace").decode()
