"""The indicators of a population: its median age, its dependency ratios, and the user's own bands of ages."""

from typing import NamedTuple, TypeVar

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.errors import Invalid, listing
from cohortcast.models.cohort.base_population import AGES_LISTED
from cohortcast.stats.arrays import Floats, divide
from cohortcast_schemas import CohortComponentOptions, MunicipalCohortOptions

USUAL_WORKING_AGES = (15, 64)  # Convention: those of the usual dependency ratios
# Any other indicator is a band of ages, in the series' own unit.
UNITS = {
    "median_age": "Years",
    "dependency_ratio": "Per person of working age",
    "child_dependency_ratio": "Per person of working age",
    "old_age_dependency_ratio": "Per person of working age",
}

BandOptions = CohortComponentOptions | MunicipalCohortOptions
Options = TypeVar("Options", CohortComponentOptions, MunicipalCohortOptions)


class _LifeStages(NamedTuple):
    young: slice
    working: slice
    old: slice


def settle_working_ages(options: Options, groups: AgeGroups) -> Options:
    """Fill in the usual working ages if the groups allow them, and refuse any band that the groups do not allow."""
    first, last = USUAL_WORKING_AGES
    if options.working_ages is None and first in groups.starts and last + 1 in groups.starts:
        options = options.model_copy(update={"working_ages": USUAL_WORKING_AGES})
    _own_bands(options, groups)
    if options.working_ages:
        _life_stages(options.working_ages, groups)
    return options


def indicators(counts: Floats, groups: AgeGroups, options: BandOptions) -> dict[str, Floats]:
    """Compute the indicators, in the order of their names, for each column of (sex, age, column)."""
    by_age = counts.sum(axis=0)
    found = {name: by_age[band].sum(axis=0) for name, band in _own_bands(options, groups).items()}
    if options.working_ages:
        stages = _life_stages(options.working_ages, groups)
        young = by_age[stages.young].sum(axis=0)
        working = by_age[stages.working].sum(axis=0)
        old = by_age[stages.old].sum(axis=0)
        found["dependency_ratio"] = divide(young + old, working)
        found["child_dependency_ratio"] = divide(young, working)
        found["old_age_dependency_ratio"] = divide(old, working)
    found["median_age"] = _median_age(by_age, groups)
    return dict(sorted(found.items()))


def _median_age(by_age: Floats, groups: AgeGroups) -> Floats:
    """Find the age that halves the population, taking each group's people to be spread evenly over it."""
    # Row by row, since `cumsum` and `argmax` are several times slower along the first axis.
    cumulative = by_age.copy()
    for age in range(1, len(cumulative)):
        cumulative[age] += cumulative[age - 1]
    half = cumulative[-1] / 2
    middle_group = (cumulative < half).sum(axis=0, dtype=np.uint8)
    columns = np.arange(by_age.shape[1])
    share_above_median = divide(cumulative[middle_group, columns] - half, by_age[middle_group, columns])
    return np.asarray(groups.starts[middle_group] + groups.widths[middle_group] * (1 - share_above_median))


def _own_bands(options: BandOptions, groups: AgeGroups) -> dict[str, slice]:
    return {name: _band(f"The band {name}", first, last, groups) for name, (first, last) in options.age_bands.items()}


def _life_stages(working_ages: tuple[int, int], groups: AgeGroups) -> _LifeStages:
    working = _band("`working_ages`", *working_ages, groups)
    return _LifeStages(young=slice(0, working.start), working=working, old=slice(working.stop, None))


def _band(what: str, first: int, last: int | None, groups: AgeGroups) -> slice:
    """Find the groups from one age to another, or to the oldest if `last` is None."""
    starts = groups.starts.tolist()
    if first not in starts or (last is not None and last + 1 not in starts):
        raise Invalid(
            "ages_do_not_fit",
            f"{what} does not follow the groups, which start at {listing(starts, AGES_LISTED)}, up to "
            f"{groups.labels[-1]}. Begin and end with a group; null as the end means all older ages.",
        )
    if last is None:
        return slice(starts.index(first), None)
    return slice(starts.index(first), starts.index(last + 1))
