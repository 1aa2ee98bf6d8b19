"""Advise on labels of sex that a projection cannot read."""

import json
from collections.abc import Sequence

from cohortcast.core.cube import sex_named
from cohortcast.core.data import Data
from cohortcast.core.errors import listing
from cohortcast.core.roles import Role
from cohortcast.models.cohort.roles import refuse

# Convention: most offices put 1 for men and 2 for women, and 0 for both. It is only ever offered, never applied.
USUAL_CODES = {"0": "total", "1": "male", "2": "female"}
SEXES_IN_USUAL_ORDER = ("male", "female")


def remedy_for_sexes(labels: Sequence[str]) -> str:
    """Say how to get female and male from these labels, as a sentence."""
    known = [label for label in labels if sex_named(label) in SEXES_IN_USUAL_ORDER]
    unknown = [label for label in labels if sex_named(label) is None]
    lacking = [sex for sex in SEXES_IN_USUAL_ORDER if sex not in known]
    if not unknown:
        return "A projection needs women, or women and men apart. Upload the series by sex."
    if not lacking:
        return f'Leave the others out, with "where": {json.dumps({"sex": known})}.'

    guesses = dict(zip(unknown, lacking, strict=False))
    if {"1", "2"} <= set(unknown):
        guesses = {label: USUAL_CODES[label] for label in unknown if label in USUAL_CODES}
    parameters = [f"recode=sex:{label}:{sex}" for label, sex in guesses.items()]
    parameters += [f"where_not=sex:{label}" for label in unknown if label not in guesses]
    return f"Check in the file's notes which is which, and upload it again, as with {'&'.join(parameters)}"


def require_known_sexes(role: Role, given: Data) -> None:
    """Refuse an input whose sexes are codes, which no selection could match to the population's."""
    if "sex" not in given.table.keys:
        return
    labels = list(dict.fromkeys(given.table["sex"]))
    if len(labels) > 1 and set(labels).isdisjoint(SEXES_IN_USUAL_ORDER):
        refuse(role, f"its sexes are {listing(labels)}", remedy_for_sexes(labels))
