"""State a refusal's remedies once, for both its message and the programs that apply them."""

from collections.abc import Sequence

from cohortcast_schemas import Remedy

# These hold one value, so a remedy that gives one replaces the upload's own.
SINGLE_VALUED = ("time", "sheet", "range", "encoding", "decimal")
LONGEST_QUERY = 2000  # Chosen: characters; the most that one parameter may have, and within any proxy's limit
MOST_REMEDIES = 30  # Chosen: enough columns or sheets to choose from, in a message that stays readable


def adding(**parameters: str | Sequence[str]) -> Remedy:
    """Make the remedy of adding these parameters to the upload."""
    add = {name: [given] if isinstance(given, str) else list(given) for name, given in parameters.items()}
    return Remedy(remove=[name for name in add if name in SINGLE_VALUED], add=add)


def removing(*parameters: str) -> Remedy:
    """Make the remedy of leaving these parameters out."""
    return Remedy(remove=list(parameters))


def fit_in_query(values: Sequence[str]) -> bool:
    """Tell whether these values of a parameter are few and short enough to be sent in an address."""
    return sum(map(len, values)) <= LONGEST_QUERY


def as_query(remedy: Remedy) -> str:
    """Write what a remedy adds, for a message, as in `where=level:3&drop=level`."""
    pairs = [f"{name}={value}" for name, values in remedy.add.items() for value in values]
    query = "&".join(pairs[:MOST_REMEDIES])
    if len(pairs) > MOST_REMEDIES:
        return f"{query} and so on, as listed under `remedies`"
    return query


def alternatives(remedies: Sequence[Remedy]) -> str:
    """Write several remedies for a message, as in `sheet=A or sheet=B`."""
    return " or ".join(map(as_query, remedies[:MOST_REMEDIES]))
