"""Works out the claims under `age_weights`: each range's whole persons times its weight, summed over the ranges."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple, NoReturn, Self

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.errors import Invalid
from cohortcast.revenue.published_ages import POPULATION, PublishedAges
from cohortcast.revenue.published_places import PublishedPlaces
from cohortcast.runs.fitted_run import FittedRun
from cohortcast.stats.arrays import Floats, Ints
from cohortcast_schemas import AgeWeight

DECIMALS_OF_WEIGHT = 12  # Convention: the most that the contract takes


class DrawnPeople(NamedTuple):
    """Holds arrays (place, draw)."""

    people: Floats  # whole persons of all ages
    claims: Floats


@dataclass(frozen=True, kw_only=True)
class AgeClaims:
    """Holds an edition's ages, with the groups that each weight covers."""

    ages: PublishedAges
    spans: list[slice]
    weights: list[Decimal]

    @classmethod
    def if_any(cls, run: FittedRun, places: PublishedPlaces, age_weights: Sequence[AgeWeight]) -> Self | None:
        """Read the ages if there are weights, and refuse weights that the run cannot serve."""
        if not age_weights:
            return None
        if not places.is_by_age:
            raise Invalid(
                "not_by_age",
                f"`age_weights` need each place's people by age, and this edition is of a {run.request.model} run. "
                "Publish a run of municipal_cohort, or remove `age_weights`.",
            )
        spans = _spans(age_weights, places.forecaster.fit.groups)
        ages = PublishedAges.of(places, run.forecasts[POPULATION])
        return cls(ages=ages, spans=spans, weights=[each.weight for each in age_weights])

    def exact(self, places: Ints, step: int) -> list[Fraction]:
        """Give these places' claims. Their totals must be known to be sound."""
        claims = []
        for place in places.tolist():
            people = self._whole_people(self.ages.central(place)[..., step])
            terms = [int(count) * Fraction(weight) for count, weight in zip(people, self.weights, strict=True)]
            claims.append(sum(terms, Fraction(0)))
        return claims

    def drawn(self, places: Ints, step: int, stride: int, most_people: int) -> DrawnPeople:
        """Draw the places one at a time, and keep only their totals and claims, in draws `stride` apart."""
        shape = (len(places), self.ages.places.draw_count // stride)
        drawn = DrawnPeople(people=np.empty(shape), claims=np.empty(shape))
        weights = np.array(self.weights, dtype=float)
        for row, paths in enumerate(self.ages.draws(places, step + 1)):
            cells = np.nan_to_num(paths[:, :, step, ::stride]).clip(0, most_people)
            drawn.people[row] = np.floor(cells.sum(axis=(0, 1)) + 0.5)
            drawn.claims[row] = weights @ self._whole_people(cells)
        return drawn

    def _whole_people(self, cells: Floats) -> Floats:
        """Sum (sex, age, ...) to (range, ...), and round with halves going up, as a look-up does."""
        by_age = cells.sum(axis=0)
        return np.floor(np.array([by_age[span].sum(axis=0) for span in self.spans]) + 0.5)


def _spans(age_weights: Sequence[AgeWeight], groups: AgeGroups) -> list[slice]:
    """Find the groups of each range, and refuse a range that begins or ends inside one."""
    starts = groups.starts.tolist()
    edges = [each.first for each in age_weights] + [each.last + 1 for each in age_weights if each.last is not None]
    if max(edges) > starts[-1]:
        raise Invalid(
            "ages_do_not_fit",
            f"`age_weights` split the oldest group, {groups.labels[-1]}, whose ages the run does not tell apart. Let "
            f'the oldest range begin at {starts[-1]} or before, with "last": null; or end it at {starts[-1] - 1}.',
        )
    inside_groups = sorted(set(edges).difference(starts))
    if inside_groups:
        _refuse_split_group(age_weights, groups, inside_groups[0])
    return [
        slice(starts.index(each.first), None if each.last is None else starts.index(each.last + 1))
        for each in age_weights
    ]


def _refuse_split_group(age_weights: Sequence[AgeWeight], groups: AgeGroups, age: int) -> NoReturn:
    split = groups.labels[np.searchsorted(groups.starts, age) - 1]
    raise Invalid(
        "ages_do_not_fit",
        f"`age_weights` split the group {split}, whose ages the run does not tell apart. Begin and end each range "
        "with a group, or publish a run by single ages. To take a group's people as spread evenly over its ages, "
        f'give "age_weights": {json.dumps(_pro_rata(age_weights, groups))}',
    )


def _pro_rata(age_weights: Sequence[AgeWeight], groups: AgeGroups) -> list[dict[str, object]]:
    """Give each group the mean weight of its ages, and join the neighbours that have the same."""

    def mean_weight(group: int) -> Decimal:
        ages = range(groups.starts[group], groups.starts[group] + groups.widths[group])
        weights = [each.weight for each in age_weights for age in ages if each.covers(age)]
        return round(sum(weights, Decimal(0)) / len(ages), DECIMALS_OF_WEIGHT).normalize()

    ranges: list[dict[str, object]] = []
    for weight, alike in groupby(range(len(groups)), mean_weight):
        members = list(alike)
        following = members[-1] + 1
        last = int(groups.starts[following]) - 1 if following < len(groups) else None
        if weight:
            ranges.append({"first": int(groups.starts[members[0]]), "last": last, "weight": f"{weight:f}"})
    return ranges
