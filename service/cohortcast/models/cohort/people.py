"""Read the population that a projection starts from, and sum it up."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube, sex_named
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.keyed_tables import with_ages
from cohortcast.core.tidy import Table
from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.life_table import Sex
from cohortcast_schemas import CohortComponentOptions, Notice

FEWEST_GROUPS = 3
SEXES: tuple[Sex, ...] = ("female", "male")


@dataclass(frozen=True)
class People:
    sexes: list[Sex]
    keys: Table  # the series' own
    groups: AgeGroups
    years: Ints
    counts: Floats  # (sex, age, year)
    warnings: list[Notice]

    @property
    def width(self) -> int:
        return int(self.groups.widths[0])

    @property
    def identity(self) -> dict[str, str]:
        """The keys that say which population it is, such as its place."""
        return {key: self.keys[key][0] for key in self.keys.keys if key not in ("sex", "age")}

    @classmethod
    def of(cls, data: Data) -> Self:
        cube, warnings = Cube.of(data), []
        if varying := [key for key in cube.populations.keys if key != "sex" and len(set(cube.populations[key])) > 1]:
            raise Invalid(
                "too_many_keys",
                f"The model projects one population, and the rows differ by {listing(varying)}. Select one with "
                "`where`.",
            )
        has_sex = "sex" in cube.populations
        named = [sex_named(label) for label in cube.populations["sex"]] if has_sex else ["female"]
        sexes = [sex for sex in SEXES if sex in named]
        if not sexes or None in named:
            raise Invalid(
                "unknown_sex",
                f"The sexes are {listing(cube.populations['sex'])}. Give female, male or both; select them with "
                "`where`.",
            )
        if len(sexes) == 1:
            taken = f"is {sexes[0]} alone" if has_sex else "has no sex, and was taken to be female"
            warnings.append(
                Notice(
                    code="one_sex",
                    message=f"The population {taken}. The fertility rates apply to it, and births are of that sex.",
                )
            )
        if "total" in named:
            warnings.append(Notice(code="totals_left_out", message="The sexes' total was left out."))

        own, width = cube.groups, int(cube.groups.widths[-2:].min())
        edges = np.arange(0, own.starts[-1] + 1, width)
        if (
            not np.isin(edges, own.starts).all()
            or len(edges) < FEWEST_GROUPS
            or (np.diff(own.starts[own.starts >= width]) != width).any()
        ):
            raise Invalid(
                "ages_do_not_fit",
                f"The ages are {listing(own.labels, 4)}, up to {own.labels[-1]}. A projection needs groups of one "
                "width, from 0 to an open group. Upload those.",
            )
        first = np.searchsorted(own.starts, edges)
        labels = own.labels[first]
        labels[0] = labels[0] if first[1] == 1 else f"0-{width - 1}"
        if not own.is_open:
            warnings.append(
                Notice(code="open_group_assumed", message=f"{labels[-1]} was taken to hold all older ages too.")
            )
        rows = np.array([named.index(sex) for sex in sexes])
        counts = np.add.reduceat(cube.values(str(data.value))[rows], first, axis=1)
        keys = with_ages(cube.populations.take(rows), labels)
        if len(wrong := np.flatnonzero(~(counts[..., -1] >= 0))):
            raise Invalid(
                "missing_values",
                f"In {cube.timeline.last_year} there is no count for {keys.describe_keys(wrong)}. Add it, or set "
                "to_year.",
            )
        groups = replace(own, labels=labels, starts=edges, widths=np.full(len(edges), width), is_open=True)
        return cls(sexes, keys, groups, cube.timeline.years, counts, warnings)


def age_bands(options: CohortComponentOptions, groups: AgeGroups) -> dict[str, slice]:
    """The user's bands, and then those of the dependency ratios."""
    wanted = dict(options.age_bands)
    if options.working_ages:
        first, last = options.working_ages
        wanted |= {"_young": (0, first - 1), "_working": (first, last), "_old": (last + 1, None)}
    edges, bands = groups.starts.tolist(), {}
    for name, (start, end) in wanted.items():
        if start not in edges or (end is not None and end + 1 not in edges):
            raise Invalid(
                "ages_do_not_fit",
                f"{'`working_ages`' if name[0] == '_' else f'The band {name}'} does not follow the groups, which "
                f"start at {listing(edges, 4)}, up to {groups.labels[-1]}. Begin and end with a group; null as the end "
                "means all older ages.",
            )
        bands[name] = slice(edges.index(start), None if end is None else edges.index(end + 1))
    return bands


def indicators(counts: Floats, groups: AgeGroups, options: CohortComponentOptions) -> dict[str, Floats]:
    """From (sex, age, column), in the order of their names."""
    by_age = counts.sum(axis=0)
    found = {name: by_age[span].sum(axis=0) for name, span in age_bands(options, groups).items()}
    if options.working_ages:
        young, working, old = (found.pop(name) for name in ("_young", "_working", "_old"))
        dependants = {"dependency_ratio": young + old, "child_dependency_ratio": young, "old_age_dependency_ratio": old}
        found |= {name: divide(count, working) for name, count in dependants.items()}
    up_to = by_age.cumsum(axis=0)
    middle, columns = (up_to >= up_to[-1] / 2).argmax(axis=0), np.arange(by_age.shape[1])
    beyond_half = divide(up_to[middle, columns] - up_to[-1] / 2, by_age[middle, columns])
    found["median_age"] = groups.starts[middle] + groups.widths[middle] * (1 - beyond_half)
    return dict(sorted(found.items()))
