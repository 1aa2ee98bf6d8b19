"""Apply a statute's rules to populations: exactly, in cents; and in floats, for draws."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import ceil, floor, lcm
from typing import Self

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.revenue.apportionment import drawn_amounts, exact_amounts, whole_units
from cohortcast.stats.arrays import Floats, Ints
from cohortcast_schemas import Rules


def cents(money: Decimal) -> int:
    return int(Fraction(money) * 100)


def money(amount: int) -> str:
    return f"{amount // 100}.{amount % 100:02}"


@dataclass(frozen=True)
class Statute:
    """The rules, laid out over places that are in order of their codes."""

    rules: Rules
    codes: list[str]
    pools: list[tuple[str, int, list[int]]]  # its name, its cents and its places
    floors: list[int]
    caps: list[int]

    @classmethod
    def of(cls, rules: Rules, pool: Decimal, codes: list[str], parents: list[str | None]) -> Self:
        if unknown := sorted(set(rules.weights.places) - set(codes)):
            raise Invalid(
                "unknown_place", f"`weights` names places that the edition lacks: {listing(unknown)}. Remove them."
            )
        floors, caps = [], []
        for code in codes:
            before = cents(rules.previous[code]) if rules.previous.get(code) else None
            low, high = (
                [
                    *([cents(bound.amount)] if bound.amount is not None else []),
                    *(
                        [whole(before * Fraction(bound.ratio))]
                        if before is not None and bound.ratio is not None
                        else []
                    ),
                ]
                for bound, whole in ((rules.floor, ceil), (rules.cap, floor))
            )
            floors.append(max(low, default=0))
            caps.append(min(high, default=max(cents(pool), floors[-1]) + 1))
        return cls(rules, codes, _sub_pools(rules, pool, parents), floors, caps)

    def brackets(self, people: Ints | Floats) -> Ints:
        """From 0."""
        return _step_of([bracket.from_population for bracket in self.rules.brackets], people)

    def exact(self, people: list[int]) -> tuple[list[int], list[str | None]]:
        """Each place's cents, and the rule that bound it."""
        rules, base = self.rules, cents(self.rules.base_amount)
        tiers, brackets = (
            _step_of([tier.from_population for tier in rules.weights.tiers], np.array(people)),
            self.brackets(np.array(people)),
        )
        fractions = [
            Fraction(rules.brackets[bracket].coefficient if rules.brackets else count)
            * Fraction(rules.weights.tiers[tier].weight if rules.weights.tiers else 1)
            * Fraction(rules.weights.places.get(code, 1))
            for code, count, tier, bracket in zip(self.codes, people, tiers, brackets, strict=True)
        ]
        common = lcm(*{fraction.denominator for fraction in fractions})
        amounts: list[int] = [0] * len(people)
        bound_by: list[str | None] = ["no_population"] * len(people)
        for name, pool, members in self.pools:
            rows = [row for row in members if people[row] > 0]
            weights, floors, caps = (
                [int(fractions[r] * common) for r in rows],
                [self.floors[r] for r in rows],
                [self.caps[r] for r in rows],
            )
            _refuse_impossible(name, pool, base, weights, floors, caps, [self.codes[row] for row in rows])
            free = exact_amounts(pool, base, weights, floors, caps)
            held = [
                min(max(amount, Fraction(low)), Fraction(high))
                for amount, low, high in zip(free, floors, caps, strict=True)
            ]
            for row, amount, unbound, bound in zip(rows, whole_units(held), free, held, strict=True):
                amounts[row], bound_by[row] = amount, "floor" if unbound < bound else "cap" if unbound > bound else None
        return amounts, bound_by

    def drawn(self, people: Floats) -> Floats:
        """Cents, for populations of shape (place, draw)."""
        rules, peopled = self.rules, people > 0
        weights = (
            np.array([float(b.coefficient) for b in rules.brackets])[self.brackets(people)]
            if rules.brackets
            else people
        )
        if tiers := rules.weights.tiers:
            weights = (
                weights
                * np.array([float(t.weight) for t in tiers])[_step_of([t.from_population for t in tiers], people)]
            )
        weights = (
            weights * peopled * np.array([float(rules.weights.places.get(code, 1)) for code in self.codes])[:, None]
        )
        floors, caps = (np.array(bounds, dtype=float)[:, None] * peopled for bounds in (self.floors, self.caps))
        amounts = np.zeros(people.shape)
        for _, pool, rows in self.pools:
            amounts[rows] = drawn_amounts(pool, cents(rules.base_amount), weights[rows], floors[rows], caps[rows])
        return amounts


def _step_of(starts: list[int], people: Ints | Floats) -> Ints:
    return np.asarray(np.maximum(np.searchsorted(starts, people, side="right") - 1, 0), dtype=np.int64)


def _sub_pools(rules: Rules, pool: Decimal, parents: list[str | None]) -> list[tuple[str, int, list[int]]]:
    if not rules.sub_pools:
        return [("the pool", cents(pool), list(range(len(parents))))]
    if None in parents:
        raise Invalid("unknown_parent", "Some places have no parent, so no sub-pool could pay them. Give each one.")
    if odd := set(parents) ^ set(rules.sub_pools):
        raise Invalid(
            "unknown_parent",
            f"`sub_pools` and the places' parents differ in: {listing(sorted(map(str, odd)))}. "
            "Give each parent one, 0 if need be.",
        )
    names = sorted(rules.sub_pools)
    total = sum(Fraction(rules.sub_pools[name]) for name in names)
    if not total or total not in (Fraction(pool), 1, 100):
        given = sum(rules.sub_pools.values(), Decimal(0))
        nearest = min(pool, Decimal(1), Decimal(100), key=lambda target: abs(given - target))
        raise Invalid(
            "rules_conflict",
            f"`sub_pools` add up to {given:f}, which is {abs(given - nearest):f} off {nearest:f}. Give amounts that "
            "add up to the pool, or shares that add up to 1 or 100.",
        )
    parts = whole_units([cents(pool) * Fraction(rules.sub_pools[name]) / total for name in names])
    members: dict[str | None, list[int]] = {name: [] for name in names}
    for row, parent in enumerate(parents):
        members[parent].append(row)
    return [(f"the sub-pool of {name}", part, members[name]) for name, part in zip(names, parts, strict=True)]


def _refuse_impossible(
    name: str, pool: int, base: int, weights: list[int], floors: list[int], caps: list[int], codes: list[str]
) -> None:
    for code, low, high in zip(codes, floors, caps, strict=True):
        if low > high:
            raise Invalid(
                "rules_conflict",
                f"The floor of {code}, {money(low)}, is {money(low - high)} above its cap. Change one.",
            )
    least = [min(max(base, low), high) for low, high in zip(floors, caps, strict=True)]
    most = sum(high if weight else fixed for weight, high, fixed in zip(weights, caps, least, strict=True))
    if sum(least) > pool:
        rules = " and ".join(
            rule for rule, binds in (("base_amount", base > 0), ("floor", max(floors) > base)) if binds
        )
        raise Invalid(
            "rules_conflict",
            f"Under {rules}, the places need {money(sum(least))}, which is {money(sum(least) - pool)} more than "
            f"{name}. Lower the rule, or raise the pool.",
        )
    if most < pool:
        cause = "Under cap, the places can take" if any(weights) else "With no people or no weight, the places take"
        raise Invalid(
            "rules_conflict",
            f"{cause} {money(most)}, which is {money(pool - most)} less than {name}. Change the rule, or the pool.",
        )
