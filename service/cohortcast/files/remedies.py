"""State a refusal's remedies once, for both its message and the programs that apply them."""

from collections.abc import Iterable, Sequence

from cohortcast_schemas import Remedy

# These hold one value, so a remedy that gives one replaces the upload's own.
SINGLE_VALUED = ("time", "sheet", "range", "encoding", "decimal")
MOST_REMEDIES = 30  # Chosen: enough columns or sheets to choose from, in a message that stays readable


def adding(**parameters: str | Sequence[str]) -> Remedy:
    """Make the remedy of adding these parameters to the upload."""
    add = {name: [given] if isinstance(given, str) else list(given) for name, given in parameters.items()}
    return Remedy(remove=[name for name in add if name in SINGLE_VALUED], add=add)


def removing(*parameters: str) -> Remedy:
    """Make the remedy of leaving these parameters out."""
    return Remedy(remove=list(parameters))


def as_query(remedy: Remedy) -> str:
    """Write what a remedy adds, for a message, as in `where=level:3&drop=level`."""
    return "&".join(f"{name}={value}" for name, values in remedy.add.items() for value in values)


def alternatives(remedies: Iterable[Remedy]) -> str:
    """Write several remedies for a message, as in `sheet=A or sheet=B`."""
    return " or ".join(map(as_query, remedies))
