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
# Chosen: boys and girls have mothers of one age, and fathers are some two to three years older.
SMALLEST_PARENTS_AGE_GAP = 1.25

# Whose sex an input of fertility is by. Under `mothers`, its male rows are empty or repeat the female ones.
WhoseSex = Literal["mothers", "children", "parents"]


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


def meaning_of_sex(cube: Cube, column: str) -> WhoseSex:
    """Tell from an input's births, or its rates, whether `sex` is the mother's, the child's or either parent's."""
    if "sex" not in cube.populations.keys:
        return "mothers"
    values = cube.values(column)

    def by_age(sex: Sex, cells: Floats = values) -> Floats:
        return np.asarray(np.nansum(cells[cube.populations["sex"] == sex], axis=(0, 2)))

    labels = set(cube.populations["sex"])
    if labels == {"total"}:
        return "children"
    female = by_age("female")
    male = by_age("male") if "male" in labels else by_age("total") - female
    if not female.any() or male.sum() < FEWEST_BOYS_PER_GIRL * female.sum() or np.array_equal(male, female):
        return "mothers"

    if "exposure" in cube.table.values and "male" in labels:
        exposure = cube.values("exposure")
        if np.array_equal(by_age("male", exposure), by_age("female", exposure)):
            return "children"  # both rest on the same women
    ages = cube.groups.for_childbearing().middles
    age_gap = np.average(ages, weights=male) - np.average(ages, weights=female)
    return "parents" if age_gap >= SMALLEST_PARENTS_AGE_GAP else "children"
