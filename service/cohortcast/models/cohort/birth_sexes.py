"""The sexes of births: their ratio, and what the key `sex` means in an input of fertility."""

from typing import Literal

import numpy as np

from cohortcast.core.cube import Cube
from cohortcast.core.errors import Invalid
from cohortcast.core.notices import notice
from cohortcast.stats.arrays import Floats
from cohortcast.stats.life_table import Sex
from cohortcast_schemas import Notice

LARGEST_SHARE_OF_BOYS = 0.6  # Chosen: no ratio is as low as this, and no share is higher
USUAL_SEX_RATIOS = (1.0, 1.25)  # Chosen: a little wider than the 1.02 to 1.2 that populations have
FEWEST_BOYS_PER_GIRL = 0.5  # Chosen: male rows with less than this hold no births of their own
BOYS_PER_GIRL = (1.01, 1.25)  # Chosen: the male rows of children lie within this, and those of parents at 1 or below
LARGEST_MOTHERS_AGE_GAP = 0.5  # Chosen: in years; boys and girls have mothers of one age, and fathers are older
SD_OF_MOTHERS_AGES = 6.0  # Chosen: in years, at the wide end of real schedules
STANDARD_ERRORS = 3  # Chosen: the room for chance, where the births are few

# Whose sex an input of fertility is by. Under `mothers`, its male rows are empty. Under `unclear` they are not
# children's, and may be fathers', or a repeat of the female ones.
WhoseSex = Literal["mothers", "children", "unclear"]
EXPLANATIONS: dict[WhoseSex, str] = {
    "children": (
        "The fertility's `sex` was read as the child's, so the births of both sexes were used. If its male rows are "
        'those of fathers, leave them out with "where": {"sex": ["female"]}.'
    ),
    "unclear": (
        "The fertility's male rows do not look like the births of boys, so they were left out, as fathers' or as a "
        "repeat. If `sex` is the child's, half the births are missing: sum the series over it."
    ),
}


def shares_of_births(sexes: list[Sex], boys_per_girl: float) -> Floats:
    """Give each of these sexes its share of all births."""
    girls = 1 / (1 + boys_per_girl)
    return np.array([girls if sex == "female" else 1 - girls for sex in sexes])


def refuse_a_share_of_boys(sex_ratio: float) -> None:
    """Refuse what other tools ask for in place of the ratio."""
    if sex_ratio <= LARGEST_SHARE_OF_BOYS:
        raise Invalid(
            "unsuitable_options",
            f"`sex_ratio_at_birth` is the boys born for each girl, and {sex_ratio:g} looks like the boys' share of all "
            f'births. For that share, set "sex_ratio_at_birth": {sex_ratio / (1 - sex_ratio):.4f}.',
        )


def sex_ratio_notices(sex_ratio: float) -> list[Notice]:
    """Warn of a ratio that no population has."""
    lowest, highest = USUAL_SEX_RATIOS
    if lowest <= sex_ratio <= highest:
        return []
    message = (
        f"The projection has {sex_ratio:g} boys born for each girl, and real ratios lie near 1.02 to 1.2. Check that "
        "`sex_ratio_at_birth` is not girls for each boy, or a share."
    )
    return [notice("unusual_sex_ratio", message)]


def meaning_of_sex(cube: Cube, column: str, births_per_unit: int | None) -> WhoseSex:
    """Tell from an input's figures whose sex it is by. `births_per_unit` is the scale of births, and None for rates."""
    if "sex" not in cube.populations.keys:
        return "mothers"
    labels = set(cube.populations["sex"])
    if labels == {"total"}:
        return "children"

    female = _by_age(cube, column, "female")
    if "male" in labels:
        male = _by_age(cube, column, "male")
    else:
        male = _by_age(cube, column, "total") - female
    if not female.any() or male.sum() < FEWEST_BOYS_PER_GIRL * female.sum():
        return "mothers"
    if np.array_equal(male, female):
        return "unclear"
    if "exposure" in cube.table.values and "male" in labels:
        rest_on_the_same_women = np.array_equal(_by_age(cube, "exposure", "male"), _by_age(cube, "exposure", "female"))
        if rest_on_the_same_women:
            return "children"
    ages = cube.groups.for_childbearing().middles
    return "children" if _could_be_boys(male, female, ages, births_per_unit) else "unclear"


def _by_age(cube: Cube, column: str, sex: Sex) -> Floats:
    return np.asarray(np.nansum(cube.values(column)[cube.populations["sex"] == sex], axis=(0, 2)))


def _could_be_boys(male: Floats, female: Floats, ages: Floats, births_per_unit: int | None) -> bool:
    """Tell whether the male figures are a little higher than the female ones, and at the same ages."""
    chance = 0.0
    if births_per_unit is not None:
        chance = STANDARD_ERRORS * np.sqrt((1 / male.sum() + 1 / female.sum()) / births_per_unit)
    fewest, most = BOYS_PER_GIRL
    age_gap = np.average(ages, weights=male) - np.average(ages, weights=female)
    has_the_ratio = fewest - chance <= male.sum() / female.sum() <= most + chance
    return bool(has_the_ratio and abs(age_gap) <= LARGEST_MOTHERS_AGE_GAP + chance * SD_OF_MOTHERS_AGES)
