"""Applies a statute's rules to populations: exactly, in whole units of payment; and in floats, for draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.revenue.apportionment import Claim, drawn_amounts, unbounded_amounts, whole_units
from cohortcast.revenue.payment_unit import PaymentUnit
from cohortcast.stats.arrays import Floats, Ints
from cohortcast_schemas import Bound, Rules
from cohortcast_schemas.allocations import CENT

TOTALS_OF_SHARES = (Decimal(1), Decimal(100))  # sub-pools may be given as fractions, or in per cent


class Pool(NamedTuple):
    """Holds the whole pool, or one parent's part of it."""

    name: str  # for messages
    units: int
    rows: list[int]  # of the places that share it


class ExactSplit(NamedTuple):
    """Holds an entry for each place."""

    units: list[int]
    is_rounded_to_nothing: list[bool]
    bound_by: list[str | None]  # `floor`, `cap`, `no_population` or None


@dataclass(frozen=True, kw_only=True)
class Statute:
    """Holds the rules, laid out over places that are in order of their codes."""

    rules: Rules
    codes: list[str]
    pools: list[Pool]
    unit: PaymentUnit
    base: int  # in units, as are the floors and caps
    floors: list[int]
    caps: list[int]

    @classmethod
    def of(cls, rules: Rules, pool: Decimal, codes: list[str], parents: list[str | None]) -> Self:
        """Work out each place's floor and cap, and the pool that it shares in."""
        unit = PaymentUnit.of(rules.round_to)
        pool_units = unit.whole_count(pool, "`pool`")
        base = unit.whole_count(rules.base_amount, "`base_amount`")
        floors = []
        caps = []
        for code in codes:
            # Rounding inwards keeps both limits, whichever way an amount between them is rounded later.
            floor = math.ceil(max(_limits_of(code, rules.floor, rules, unit), default=0))
            out_of_reach = max(pool_units, floor, base) + 1
            floors.append(floor)
            caps.append(math.floor(min(_limits_of(code, rules.cap, rules, unit), default=out_of_reach)))
        pools = _pools(rules, pool, parents, unit)
        return cls(rules=rules, codes=codes, pools=pools, unit=unit, base=base, floors=floors, caps=caps)

    def brackets(self, people: Ints | Floats) -> Ints:
        """Find the position of each population's bracket among the rules', counting from 0."""
        return _class_of(people, [bracket.from_population for bracket in self.rules.brackets])

    def exact(self, people: list[int], by_age: Sequence[Fraction] | None = None) -> ExactSplit:
        """Split the pools into whole units, by the claims `by_age` if any. A place with no people gets nothing."""
        weights = self._whole_weights(people, people if by_age is None else by_age)
        split = ExactSplit(
            units=[0] * len(people),
            is_rounded_to_nothing=[False] * len(people),
            bound_by=["no_population"] * len(people),
        )
        for pool in self.pools:
            rows = [row for row in pool.rows if people[row] > 0]
            claims = [Claim(weights[row], self.floors[row], self.caps[row]) for row in rows]
            _check_bounds(claims, [self.codes[row] for row in rows], self.unit)
            _check_pool(pool, self.base, claims, self.unit)

            unbounded = unbounded_amounts(pool.units, self.base, claims)
            held = [claim.held(amount) for claim, amount in zip(claims, unbounded, strict=True)]
            for row, amount, before, after in zip(rows, whole_units(held), unbounded, held, strict=True):
                split.units[row] = amount
                split.is_rounded_to_nothing[row] = amount == 0 and after > 0
                split.bound_by[row] = _binding_rule(before, after)
        return split

    def drawn(self, people: Floats, by_age: Floats | None = None) -> Floats:
        """Split the pools, in unrounded units, for each draw of `people` and of any claims `by_age` (place, draw)."""
        has_people = people > 0
        weights = self._drawn_weights(people, people if by_age is None else by_age)
        floors = np.array(self.floors, dtype=float)[:, np.newaxis] * has_people
        caps = np.array(self.caps, dtype=float)[:, np.newaxis] * has_people
        amounts = np.zeros(people.shape)
        for pool in self.pools:
            rows = pool.rows
            amounts[rows] = drawn_amounts(pool.units, self.base, weights[rows], floors[rows], caps[rows])
        return amounts

    def _tiers(self, people: Ints | Floats) -> Ints:
        return _class_of(people, [tier.from_population for tier in self.rules.weights.tiers])

    def _whole_weights(self, people: list[int], claims: Sequence[Fraction | int]) -> list[int]:
        """Give each place's weight, with all of them multiplied by whatever makes them whole numbers."""
        rules = self.rules
        brackets = self.brackets(np.array(people))
        tiers = self._tiers(np.array(people))
        weights = []
        for row, code in enumerate(self.codes):
            weight = Fraction(rules.brackets[brackets[row]].coefficient if rules.brackets else claims[row])
            if rules.weights.tiers:
                weight *= Fraction(rules.weights.tiers[tiers[row]].weight)
            if code in rules.weights.places:
                weight *= Fraction(rules.weights.places[code])
            weights.append(weight)
        common_denominator = math.lcm(*{weight.denominator for weight in weights})
        return [int(weight * common_denominator) for weight in weights]

    def _drawn_weights(self, people: Floats, claims: Floats) -> Floats:
        """Give the same weights in floats, as (place, draw)."""
        rules = self.rules
        weights = claims
        if rules.brackets:
            coefficients = np.array([float(bracket.coefficient) for bracket in rules.brackets])
            weights = coefficients[self.brackets(people)]
        if rules.weights.tiers:
            tier_weights = np.array([float(tier.weight) for tier in rules.weights.tiers])
            weights = weights * tier_weights[self._tiers(people)]
        place_weights = np.array([float(rules.weights.places.get(code, 1)) for code in self.codes])
        return np.asarray(weights * (people > 0) * place_weights[:, np.newaxis])


def _class_of(people: Ints | Floats, starts: list[int]) -> Ints:
    """Find the last of the rising `starts` that each population reaches, or else the first."""
    return np.asarray(np.maximum(np.searchsorted(starts, people, side="right") - 1, 0), dtype=np.int64)


def _limits_of(code: str, bound: Bound, rules: Rules, unit: PaymentUnit) -> list[Fraction]:
    """List a place's floors, or its caps, in unrounded units. A previous amount of 0 counts as none."""
    limits = []
    if bound.amount is not None:
        limits.append(unit.count(bound.amount))
    previous = rules.previous.get(code)
    if previous and bound.ratio is not None:
        limits.append(unit.count(previous) * Fraction(bound.ratio))
    return limits


def _binding_rule(unbounded: Fraction, held: Fraction | int) -> str | None:
    if unbounded < held:
        return "floor"
    if unbounded > held:
        return "cap"
    return None


def _pools(rules: Rules, pool: Decimal, parents: list[str | None], unit: PaymentUnit) -> list[Pool]:
    """Divide the pool among the parents, in whole units, if the rules say so."""
    if not rules.sub_pools:
        return [Pool(name="the pool", units=int(unit.count(pool)), rows=list(range(len(parents))))]
    _check_parents(rules, parents)
    names = sorted(rules.sub_pools)
    total = sum(Fraction(rules.sub_pools[name]) for name in names)
    allowed_totals = (pool, *TOTALS_OF_SHARES)
    if not total or total not in map(Fraction, allowed_totals):
        given = sum(rules.sub_pools.values(), Decimal(0))
        nearest = min(allowed_totals, key=lambda allowed: abs(given - allowed))
        raise Invalid(
            "rules_conflict",
            f"`sub_pools` add up to {given:f}, which is {abs(given - nearest):f} off {nearest:f}. Give amounts that "
            "add up to the pool, or shares that add up to 1 or 100.",
        )

    if total == Fraction(pool) and rules.round_to != CENT:  # fractions of a cent have always been rounded
        for name in names:
            unit.whole_count(rules.sub_pools[name], f"The sub-pool of {name}")

    parts = whole_units([unit.count(pool) * Fraction(rules.sub_pools[name]) / total for name in names])
    rows_of: dict[str | None, list[int]] = {name: [] for name in names}
    for row, parent in enumerate(parents):
        rows_of[parent].append(row)
    return [
        Pool(name=f"the sub-pool of {name}", units=part, rows=rows_of[name])
        for name, part in zip(names, parts, strict=True)
    ]


def _check_parents(rules: Rules, parents: list[str | None]) -> None:
    if None in parents:
        raise Invalid("unknown_parent", "Some places have no parent, so no sub-pool could pay them. Give each one.")
    unmatched = set(parents) ^ set(rules.sub_pools)
    if unmatched:
        raise Invalid(
            "unknown_parent",
            f"`sub_pools` and the places' parents differ in: {listing(sorted(map(str, unmatched)))}. "
            "Give each parent one, 0 if need be.",
        )


def _check_bounds(claims: Sequence[Claim], codes: Sequence[str], unit: PaymentUnit) -> None:
    for claim, code in zip(claims, codes, strict=True):
        if claim.floor > claim.cap:
            excess = unit.money(claim.floor - claim.cap)
            raise Invalid(
                "rules_conflict",
                f"The floor of {code}, {unit.money(claim.floor)}, is {excess} above its cap. Change one.",
            )


def _check_pool(pool: Pool, base: int, claims: Sequence[Claim], unit: PaymentUnit) -> None:
    """Refuse a pool that no rate can split, and say by how much it is too small or too large."""
    least = sum(int(claim.held(base)) for claim in claims)
    if least > pool.units:
        binding_rules = []
        if base > 0:
            binding_rules.append("base_amount")
        if any(claim.floor > base for claim in claims):
            binding_rules.append("floor")
        raise Invalid(
            "rules_conflict",
            f"Under {' and '.join(binding_rules)}, the places need {unit.money(least)}, which is "
            f"{unit.money(least - pool.units)} more than {pool.name}. Lower the rule, or raise the pool.",
        )

    most = sum(claim.cap if claim.weight else int(claim.held(base)) for claim in claims)
    if most < pool.units:
        cause = "With no people or no weight, the places take"
        if any(claim.weight for claim in claims):
            cause = "Under cap, the places can take"
        raise Invalid(
            "rules_conflict",
            f"{cause} {unit.money(most)}, which is {unit.money(pool.units - most)} less than {pool.name}. "
            "Change the rule, or the pool.",
        )
