"""The rates of death and birth: a fixed schedule from a series, or a run's sample paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube, sex_named
from cohortcast.core.data import Data, Upstream
from cohortcast.core.errors import listing
from cohortcast.core.keyed_tables import by_year, with_ages
from cohortcast.core.tidy import YEAR, Table, texts
from cohortcast.models.ages.alignment import mismatch, value_column
from cohortcast.models.ages.exposure import exposure_role
from cohortcast.models.ages.rates import Rates
from cohortcast.models.cohort.leslie import survival_ratios, years_to_live
from cohortcast.models.cohort.people import People
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.life_table import LifeTables, Sex
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast_schemas import Notice

Role = Literal["mortality", "fertility"]
USUAL_COLUMNS = {"mortality": ("deaths", "mx", "Lx", "rate"), "fertility": ("rate", "asfr", "births")}
LIVED = "Lx"
OLD_AGE = 80  # from which a rate of 0 is chance
NEARLY_OPEN_AGE = 100
CORE_AGES = {"mortality": (0, 85), "fertility": (17, 43)}
MOST_MISSING = 0.05  # of those ages, in a year that is used
LEAST_INFANT_SURVIVAL = 0.6


@dataclass(frozen=True)
class Schedule:
    """What is known of the rates, by the input's own age groups."""

    role: Role
    sexes: Sequence[Sex]
    groups: AgeGroups
    years: Ints
    rates: Floats  # (sex, age, year), per person; or a life table's person-years, for a radix of 1
    is_lived: bool
    rows: Ints  # (sex, age): where each stands in a run's paths

    @classmethod
    def read(cls, data: Data, role: Role, people: People, first_year: int) -> tuple[Self, list[Notice]]:
        """`first_year` is the first whose rates the projection needs."""
        given, sexes = data.inputs[role], people.sexes if role == "mortality" else people.sexes[:1]
        run, warnings = given.upstream, list[Notice]()
        if run is not None:
            if (
                not run.has_joint_paths
                or given.quantity.subject != {"mortality": "deaths", "fertility": "births"}[role]
            ):
                mismatch(role, f"that run gives no paths of {role} rates by age")
            if run.timeline.last_year >= first_year + (0 if data.at_origin else people.width):
                mismatch(
                    role,
                    f"its run was fitted up to {run.timeline.last_year}, and the projection starts in {first_year}",
                )
            cube = Cube.of(replace(given, table=run.history), f"the input {role}")
            groups, rates, is_lived = cube.groups, cube.values("actual") / given.quantity.scale, False
            groups = groups.for_childbearing() if role == "fertility" else groups
            paths = Cube.of(given, f"the input {role}")
            rows = rows_by_sex(role, paths, people, sexes)[:, None] * len(groups) + np.arange(len(groups))
        else:
            cube, groups, rates, is_lived, warnings = _from_series(given, role, data.inputs.get("exposure"))
            rows = np.full((len(sexes), len(groups)), -1)
        rates = rates[rows_by_sex(role, cube, people, sexes)]
        if other := other_population(cube, people):
            message = f"The {role} is that of another population: {other}. Its rates were taken as they stand."
            warnings.append(Notice(code="other_population", message=message))
        core = (groups.starts >= CORE_AGES[role][0]) & (groups.starts <= CORE_AGES[role][1])
        known = (np.isnan(rates[:, core]).sum(axis=1) <= MOST_MISSING * core.sum()).all(axis=0) & ~np.isnan(rates).all(
            axis=(0, 1)
        )
        if not known.any():
            mismatch(role, "in every year it lacks some of the main ages")
        if data.at_origin and not (known := known & (cube.timeline.years < first_year)).any():
            mismatch(role, f"it has no rates from before {first_year}, and later ones were not known at the origin")
        years, rates = cube.timeline.years[known], rates[..., known]
        if run is None:
            message = (
                f"The {role} of {years[-1]} is held fixed, and taken as certain. A run as input brings its trend and "
                "its doubt."
            )
            warnings.append(Notice(code="fixed_schedule", message=message))
        elif run.timeline.last_year < first_year - 1:
            message = (
                f"The {role} run was fitted up to {run.timeline.last_year}, so it has been forecasting since before "
                f"{first_year}."
            )
            warnings.append(Notice(code="input_stale", message=message))
        holes = np.isnan(rates)
        holes[:, -1] |= (rates[:, -1] == 0) & (role == "mortality")
        if holes[..., years >= min(first_year, years[-1])].any():
            if is_lived:
                mismatch(role, "its Lx has a missing or empty group")
            ages = listing(groups.labels[holes[..., -1].any(axis=0)])
            fill = "that of the ages beside them" + (", or 0 beyond the main ages" if role == "fertility" else "")
            warnings.append(
                Notice(
                    code="cells_repaired",
                    message=f"In {years[-1]}, the missing {role} at the ages {ages} was taken as {fill}.",
                )
            )
        if role == "fertility":
            rates = np.nan_to_num(np.where(core[:, None], interpolate_rows(rates[0].T).T, rates))
        elif holes.any():
            usable = np.where(holes | ((rates == 0) & (groups.starts[:, None] >= OLD_AGE)), np.nan, rates)
            rates = np.array([interpolate_rows(own.T).T for own in usable])
        if role == "mortality" and not (rates[:, -1] > 0).all():
            mismatch(role, "its rate in the last age group is 0, so nobody would ever die; name its `value`")
        schedule = cls(role, sexes, groups, years, rates, is_lived, rows)
        schedule.check_ages(people.groups)
        return schedule, warnings

    def check_ages(self, target: AgeGroups) -> None:
        own, width = self.groups, int(target.widths[0])
        if self.role == "fertility":
            fits = own.starts // width == (own.starts + own.widths - 1) // width
            fits &= (own.starts < target.starts[-1]) & (own.starts >= width) | ~self.rates.any(axis=(0, 2))
            first, last = CORE_AGES[self.role]
            if own.starts[0] > first or not (own.labels[-1].endswith("+") or own.last_age >= last):
                mismatch(self.role, f"its ages ({own.labels[0]} to {own.labels[-1]}) do not span {first} to {last}")
        else:
            fits = np.isin(target.starts, own.starts) | ((target.starts > own.starts[-1]) & (not self.is_lived))
            if not (own.is_open or own.starts[-1] >= NEARLY_OPEN_AGE or own.labels[-1] == target.labels[-1]):
                mismatch(
                    self.role, f"its ages stop at {own.labels[-1]}; if that group is open, upload it with open_age"
                )
        if not fits.all():
            mismatch(
                self.role,
                f"its ages ({listing(own.labels, 4)}, up to {own.labels[-1]}) do not add up to the population's "
                f"({listing(target.labels, 4)}, up to {target.labels[-1]})",
            )

    def table(self, first_year: int) -> Table:
        """The years that the projection itself uses."""
        kept = self.years >= min(first_year, self.years[-1])
        keys = with_ages(Table.of({"sex": texts(self.sexes)}, ["sex"]), self.groups.labels)
        layout = {"age_start": self.groups.starts, "age_width": self.groups.widths, "path_row": self.rows}
        columns = {name: np.broadcast_to(cells, self.rows.shape).reshape(-1, 1) for name, cells in layout.items()}
        rates = {LIVED if self.is_lived else "rate": self.rates[..., kept].reshape(len(keys), -1)}
        return by_year(keys, self.years[kept], rates | columns)

    @classmethod
    def stored_in(cls, table: Table, role: Role) -> Self:
        years, sexes = np.unique(table[YEAR]), list(dict.fromkeys(table["sex"]))
        heads = table.take(table.key_starts())
        groups = AgeGroups.stored_in(heads.take(heads["sex"] == sexes[0]))
        rates = table[LIVED if LIVED in table else "rate"].reshape(len(sexes), len(groups), -1)
        return cls(role, sexes, groups, years, rates, LIVED in table, heads["path_row"].reshape(len(sexes), -1))

    def known(self, year: int) -> Floats:
        """(sex, age, 1): those of the latest year up to this one."""
        return self.rates[..., [max(int(np.searchsorted(self.years, year, side="right")) - 1, 0)]]

    def by_step(self, run: Upstream | None, starts: Ints, target: AgeGroups, draws: int) -> Iterator[Floats]:
        """For steps that begin in these years, on the population's ages: survival ratios, or fertility rates."""
        width = int(target.widths[0])
        drawn = run.paths(int(starts[-1]) + width - 1, draws) if run else None
        paths = zip(drawn.years.tolist(), drawn.by_step(), strict=True) if drawn else iter(())
        coming, latest = next(paths, None), None
        for start in starts.tolist():
            total: Floats | float = 0.0
            for year in range(start, start + width):
                while coming is not None and coming[0] <= year:
                    latest, coming = coming[1][self.rows], next(paths, None)
                total = total + (self.known(year) if latest is None else latest)
            yield self._on_groups(np.asarray(total) / width, target)

    def _on_groups(self, rates: Floats, target: AgeGroups) -> Floats:
        own, width = self.groups, int(target.widths[0])
        if self.role == "fertility":
            grouped = np.zeros((len(target), rates.shape[-1]))
            for group, rate, years in zip(
                np.minimum(own.starts // width, len(target) - 1), rates[0], own.widths, strict=True
            ):
                grouped[group] += rate * (years / width)
            return grouped
        if self.is_lived:
            to_live = list(rates[:, ::-1].cumsum(axis=1)[:, ::-1][:, np.searchsorted(own.starts, target.starts)])
        else:
            to_live = [
                years_to_live(LifeTables(own.starts, sex), m, target.starts)
                for sex, m in zip(self.sexes, rates, strict=True)
            ]
        return np.array([survival_ratios(ahead, width) for ahead in to_live])


def _from_series(given: Data, role: Role, exposure: Data | None) -> tuple[Cube, AgeGroups, Floats, bool, list[Notice]]:
    given = replace(given, value=value_column(given, role, USUAL_COLUMNS[role]))
    if exposure and (role == "mortality" or (given.value == "births" and "exposure" not in given.table)):
        given = replace(given, inputs={"exposure": exposure})
    cube = Cube.of(given, f"the input {role}")
    if given.value == LIVED and role == "mortality":
        lived = cube.values(LIVED)
        if not (first := np.nan_to_num(lived[:, 0]).max() / cube.groups.widths[0]) > 0 or (lived < 0).any():
            mismatch(role, "its Lx must be above 0")
        # Most of those born live through the first group, so the radix is the next power of ten.
        radix = 10 ** np.ceil(np.log10(first) - 1e-9)
        if first / radix < LEAST_INFANT_SURVIVAL:
            mismatch(role, "its Lx needs a radix of 1, 100,000 or another power of ten")
        return cube, cube.groups, lived / radix, True, []
    rates = Rates.read(given, role, exposure=exposure_role("Person-years."))
    if role == "mortality" and rates.exposure is not None:
        rates = rates.between((int(rates.groups.starts[0]), rates.default_open_age()), role, pool=True)
    return cube, rates.groups, rates.rates, False, list(rates.warnings)


def other_population(cube: Cube, people: People) -> str | None:
    """What an input is of, where that is one population and not the projected one."""
    theirs = cube.populations
    differing = [key for key, own in people.identity.items() if key in theirs.keys and own not in set(theirs[key])]
    return ", ".join(f"{key} {listing(dict.fromkeys(theirs[key]))}" for key in differing) or None


def rows_by_sex(role: str, cube: Cube, people: People, sexes: Sequence[Sex]) -> Ints:
    """An input of several populations gives the projected one's rows."""
    theirs, rows = cube.populations, np.arange(len(cube))
    for key, own in people.identity.items():
        if key in theirs.keys and len(set(theirs[key])) > 1 and not len(rows := rows[theirs[key][rows] == own]):
            mismatch(role, f"it has no rows for the {key} {own}")
    if varying := [key for key in theirs.keys if key != "sex" and len(set(theirs[key][rows])) > 1]:
        mismatch(role, f"its rows differ by {listing(varying)}, and the population is one")
    if "sex" not in theirs:
        if len(sexes) > 1:
            mismatch(role, "it has no key sex, and the population has two sexes")
        return rows
    named = [sex_named(label) for label in theirs["sex"][rows]]
    if absent := [sex for sex in sexes if sex not in named]:
        mismatch(role, f"it has no rows for the sex {absent[0]}, only {listing(theirs['sex'][rows])}")
    return rows[[named.index(sex) for sex in sexes]]
