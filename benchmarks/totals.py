"""Finding totals: false alarms on the clean panels, finds among totals that are added to them, and the time taken."""

import itertools
import time
from collections import Counter

import numpy as np
import pandas as pd

from benchmarks.report import show
from cohortcast.core.tidy import Table, row_order
from cohortcast.files.meaning.totals import find_totals
from tests.support import shared

WINDOWS = (1, 2, 3, 5, None)  # in years; None is all of them
SUBSETS = (5, 12, 30, 100, 500, None)  # in places; None is all of them
TRIES = 10


def panels(pattern):
    for path in sorted((shared.DATA / "tidy").glob(pattern)):
        text = dict.fromkeys(["place", "name", "parent", "sex", "age"], str)
        frame = pd.read_csv(path, dtype=text, keep_default_na=False, na_values=[""])
        yield path.name.partition(".")[0], frame.astype({name: "category" for name in text if name in frame})


def found_in(frame):
    """Search a frame whose rows are in the order of its file."""
    keys = [key for key in ("place", "sex", "age") if key in frame]
    labels = [label for label in ("name", "parent") if label in frame]
    columns = {name: frame[name].astype(object).where(frame[name].notna(), None).to_numpy() for name in keys + labels}
    table = Table.of(columns | {"year": frame.year, "population": frame.population.astype(float)}, keys, labels)
    order = row_order(table)
    return find_totals(table.take(order), [], order)


def extract(frame, years, places, random):
    """Take a random stretch of years, and random places: from all, from the smallest tenth, or neighbours by code."""
    if years:
        every_year = np.unique(frame.year)
        start = random.integers(len(every_year) - years + 1)
        frame = frame[frame.year.isin(every_year[start : start + years])]
    if places:
        sizes = frame.groupby("place", observed=True).population.sum()
        start = random.integers(max(len(sizes) - places, 1))
        pool = [sizes, sizes.nsmallest(max(places, len(sizes) // 10)), sizes[start : start + places]][
            random.integers(3)
        ]
        frame = frame[frame.place.isin(random.permutation(pool.index)[:places])]
    return frame


def false_alarms(name, frame, random, tries=TRIES):
    counts = Counter()
    for years, places in itertools.product(WINDOWS, SUBSETS):
        if places and places >= frame.place.nunique():
            continue
        for _ in range(tries if years or places else 1):
            found = found_in(extract(frame, years, places, random))
            counts.update(extracts=1, marked=bool(found.totals), warned=bool(found.doubts))
            if found.totals or found.doubts:
                print(name, years, places, found)
    return {"panel": name, **counts}


def with_totals(frame, layout, random):
    """Add a row for each parent and one for all, and take away every code, name and parent that would show them."""
    others = [key for key in ("sex", "age", "year") if key in frame]
    frame = frame.astype({"place": str, "parent": str})
    frame = frame.assign(parent=frame.groupby("place").parent.transform("last"))
    parents = frame.groupby(["parent", *others], as_index=False, observed=True).population.sum()
    nation = frame.groupby(others, as_index=False, observed=True).population.sum()
    rows = pd.concat([nation.assign(place="*", parent=""), parents.assign(place="*" + parents.parent), frame])
    places = rows.place.unique()
    aliases = dict(zip(places, (f"p{number:06}" for number in random.permutation(len(places))), strict=True))
    rows = rows.assign(is_part=~rows.place.str.startswith("*"), place=rows.place.map(aliases))
    order = {"beside": ["parent", "is_part"], "block": ["is_part", "place"], "shuffled": ["place"]}[layout]
    return rows.sort_values(order, kind="stable")[["place", *others, "population"]]


def outcome(frame, rows):
    """Say whether the unmarked places sum to the truth in the last year; and if not, whether there is a warning."""
    found = found_in(rows)
    counted = rows[(rows.year == rows.year.max()) & ~rows.place.isin(found.totals.get("place", []))]
    if counted.population.sum() == frame.population[frame.year == frame.year.max()].sum():
        return "exact, warned" if found.doubts else "exact"
    return "warned" if found.doubts else "WRONG"


def finds(name, frame, random):
    for years in (1, 3, 10):
        recent = frame[frame.year.isin(np.unique(frame.year)[-years:])]
        layouts = ("beside", "block", "shuffled")
        yield {"panel": name, "years": years} | {
            layout: outcome(recent, with_totals(recent, layout, random)) for layout in layouts
        }


def timing(random):
    """Time the search on 100,000 places and 10 years, beside the time that pandas takes to sum them by place."""
    sizes = random.lognormal(7, 1.5, (100_000, 1)) * np.exp(random.normal(0, 0.02, (100_000, 10)).cumsum(axis=1))
    codes = np.array([f"{number:06}" for number in range(1, 100_001)], dtype=object)
    table = Table.of(
        {"place": codes.repeat(10), "year": np.tile(np.arange(2010, 2020), 100_000), "population": sizes.ravel() // 1},
        keys=["place"],
    )
    start = time.process_time()
    found = find_totals(table, [], np.arange(len(table)))
    searched = time.process_time()
    table.frame().groupby("place").population.sum()
    ratio = (searched - start) / (time.process_time() - searched)
    return {"seconds": searched - start, "times pandas": ratio, "marked": len(found.totals)}


def main():
    random = np.random.default_rng(0)
    alarms = []
    outcomes = []
    for name, frame in itertools.chain(panels("places_*"), panels("ages_*")):
        alarms.append(false_alarms(name, frame, random, TRIES if name.startswith("places") else 2))
        outcomes += finds(name, frame, random)
    show("False alarms on extracts of clean panels", pd.DataFrame(alarms))
    show("Totals with no code, name or parent", pd.DataFrame(outcomes))
    show("100,000 places", pd.DataFrame([timing(random)]))


if __name__ == "__main__":
    main()
