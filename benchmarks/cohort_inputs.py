"""What a projection loses when its inputs come in age groups (Sweden), or migration as a bare total (Finland)."""

from itertools import pairwise

import pandas as pd

import cohortcast
from benchmarks.report import show
from tests.support.shared import DATA

OPEN_AGE = 100
SWEDEN_BASE = 2011
SWEDEN_HORIZON = 30
FINLAND_BASES = (2005, 2015)
FINLAND_HORIZON = 10


def path_of(name):
    return next((DATA / "tidy").glob(f"{name}.csv*"))


def read(name):
    frame = cohortcast.read(path_of(name))
    frame.attrs.clear()
    return frame


def in_groups(frame, starts, columns, *, is_open=True):
    """Sum single ages into the groups that begin at `starts`."""
    starts = list(starts)
    labels = [f"{start}-{end - 1}" if end > start + 1 else str(start) for start, end in pairwise(starts)]
    labels.append(f"{starts[-1]}+" if is_open else f"{starts[-1]}-{starts[-1] + 4}")
    ages = pd.cut(frame.age.str.rstrip("+").astype(int), [*starts, 200], right=False, labels=labels).astype(str)
    keys = [key for key in ("sex", "age", "year") if key in frame]
    return frame.assign(age=ages).groupby(keys, as_index=False)[columns].sum()


def project(people, horizon, inputs):
    return cohortcast.fit(people, "cohort_component", horizon=horizon, inputs=inputs, options={"paths": 2})


def last_year_by_age(run):
    table = run.forecast("population")
    return table[table.year == table.year.max()].set_index(["sex", "age"]).forecast


def sweden():
    """Give each grouping's difference from single ages after 30 years, in per cent, under the rates of 2010."""
    single_ages = range(OPEN_AGE + 1)
    people = read("sweden_population_jan1").query(f"year >= {SWEDEN_BASE - 10}")
    people = in_groups(people, single_ages, ["population"])
    deaths = read("sweden_mortality").query(f"{SWEDEN_BASE - 10} <= year < {SWEDEN_BASE}")
    deaths = in_groups(deaths, single_ages, ["deaths", "exposure"])
    births = read("sweden_asfr").query(f"{SWEDEN_BASE - 10} <= year < {SWEDEN_BASE}").drop(columns="rate")
    births = births[births.age.astype(int).between(15, 49)]
    fine = {"mortality": deaths, "fertility": births}

    residuals = project(people, 1, fine).parameters("migration")
    moves = residuals.groupby(["sex", "age"], as_index=False).residual.mean()
    moves = moves.rename(columns={"residual": "migration"}).assign(year=SWEDEN_BASE)
    fine["migration"] = moves
    coarse = {
        "mortality": in_groups(deaths, [0, 1, *range(5, OPEN_AGE + 1, 5)], ["deaths", "exposure"]),
        "fertility": in_groups(births, range(15, 50, 5), ["births", "exposure"], is_open=False),
        "migration": in_groups(moves, range(0, OPEN_AGE + 1, 5), ["migration"]),
    }
    groupings = {role: {role: frame} for role, frame in coarse.items()} | {"all three": coarse}
    groupings["mortality, 0-4 to 85+"] = {"mortality": in_groups(deaths, range(0, 86, 5), ["deaths", "exposure"])}

    expected = last_year_by_age(project(people, SWEDEN_HORIZON, fine))
    is_old = expected.index.get_level_values("age").str.rstrip("+").astype(int) >= 85
    rows = []
    for name, inputs in groupings.items():
        found = last_year_by_age(project(people, SWEDEN_HORIZON, fine | inputs))
        rows.append(
            {
                "in groups": name,
                "total": 100 * (found.sum() / expected.sum() - 1),
                "85 and over": 100 * (found[is_old].sum() / expected[is_old].sum() - 1),
                "misplaced": 100 * (found - expected).abs().sum() / expected.sum(),
            }
        )
    return pd.DataFrame(rows)


def finland():
    """Give the errors by age and sex after ten years, in per cent of the people, when the true migrants are given."""
    people = read("ages_finland_1972_2025")
    moves = read("net_migration_finland_1990_2025")
    rates = {
        "mortality": cohortcast.read(path_of("finland_mortality"), open_age=110),
        "fertility": cohortcast.read(path_of("finland_asfr")),
    }
    rows = []
    for base in FINLAND_BASES:
        for place, own in people.groupby("place"):
            by_group = moves[moves.place == place]
            totals = by_group.groupby("year", as_index=False).net_migration.sum()
            actual = own[own.year == base + FINLAND_HORIZON].set_index(["sex", "age"]).population
            for name, first_year, given in (
                ("five-year groups, split", base, by_group),
                ("a total, by the past pattern", base - 30, totals),
                ("a total, by the standard pattern", base, totals),
            ):
                history = cohortcast.read(own[own.year.between(first_year, base)], reference_date="12-31")
                found = last_year_by_age(project(history, FINLAND_HORIZON, rates | {"migration": given}))
                rows.append({"migrants": name, "misplaced": 100 * (found - actual).abs().sum() / actual.sum()})
    return pd.DataFrame(rows).groupby("migrants", sort=False).misplaced.agg(["mean", "max"]).reset_index()


if __name__ == "__main__":
    show("Sweden, 2011 to 2041", sweden(), 3)
    show("Finland's 19 regions, ten years from 2005 and from 2015", finland(), 2)
