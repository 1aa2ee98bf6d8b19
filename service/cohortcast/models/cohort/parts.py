"""Sum an input of deaths, births or migrants over the further keys that are known to name parts of one whole.

Any other key is left for the matching of populations to refuse, since it may name alternatives or opposite flows.
"""

import re
from collections.abc import Collection
from dataclasses import replace

from cohortcast.core.data import Data
from cohortcast.core.inputs import alignment_notices
from cohortcast.core.population_matching import WORDS_FOR_ALL
from cohortcast.core.roles import Role
from cohortcast.core.tidy import YEAR, Table, row_order
from cohortcast.core.words import folded
from cohortcast.models.cohort.roles import EXPOSURE, MIGRATION
from cohortcast_schemas import Notice

# Keys, folded, that divide events. Every part has the same people at risk, so rates add up as counts do.
KINDS_OF_EVENT = re.compile(
    r"(underlying )?causes?( of death)?|todesursache|doodsoorzaak|dodsorsak|causa( de muerte)?|cause de deces"
    r"|(live )?birth order|order of birth"
)
# Keys, folded, that divide people. Counts add up, and so does their exposure.
KINDS_OF_PEOPLE = re.compile(
    r"(country of )?(citizen(ship)?|origin|birth)|c birth|birthplace|nationality|nativity|ethnicity|race"
    r"|marital status|education|staatsangehorigkeit|nationalite|nationaliteit|nacionalidad|cittadinanza|medborgarskap"
    r"|statsborgerskap|statsborgerskab|fodelseland|geboorteland|kansalaisuus"
)


def summed_over_parts(role: Role, given: Data, own_keys: Collection[str], warnings: list[Notice]) -> Data:
    """Sum the value column, and any exposure beside it, over each such key that is not among the population's own."""
    for key in given.table.keys:
        labels = set(given.table[key])
        may_hold_the_whole = any(folded(label).partition(" ")[0] in WORDS_FOR_ALL for label in labels)
        if key in own_keys or len(labels) == 1 or may_hold_the_whole:
            continue
        if (table := _summed(role, given, key)) is not None:
            step = f"it was summed over the {len(labels)} values of {key}, which must cover the whole once"
            warnings += alignment_notices(role, [step])
            given = replace(given, table=table, withheld_under={})
    return given


def divides_events(key: str) -> bool:
    """Tell whether a key names kinds of death or birth."""
    return KINDS_OF_EVENT.fullmatch(folded(key)) is not None


def _summed(role: Role, given: Data, key: str) -> Table | None:
    """Sum over one key, or return None if that would not be exact. A sum with a missing part is missing."""
    quantity = given.quantity
    # Whatever the role of migration accepts is a count, even under a name such as `value`.
    is_count = quantity.is_count or role is MIGRATION
    if divides_events(key):
        adds_up = is_count or quantity.kind == "rate"
    else:
        adds_up = is_count and KINDS_OF_PEOPLE.fullmatch(folded(key)) is not None
    if not adds_up:
        return None

    keys = [other for other in given.table.keys if other != key]
    rows = given.table.frame().groupby([*keys, YEAR])
    sums = rows[[given.column]].sum(skipna=False)
    if EXPOSURE.name in given.table.values:
        exposure = rows[EXPOSURE.name]
        is_repeated = (exposure.nunique() <= 1).all()
        if is_repeated != divides_events(key):
            return None  # the exposure says otherwise than the key's name
        sums[EXPOSURE.name] = exposure.first() if is_repeated else exposure.sum(skipna=False)
    table = Table.of({str(name): column.to_numpy() for name, column in sums.reset_index().items()}, keys)
    return table.take(row_order(table))
