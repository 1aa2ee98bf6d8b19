"""Bring years, sexes or ages that run across the columns down into rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from cohortcast.core.age_labels import standard_age
from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.spellings import sex_named, standard_labels
from cohortcast.core.tidy import YEAR
from cohortcast.core.words import folded
from cohortcast.files.grid import Column, Grid
from cohortcast.files.limits import Limits
from cohortcast.files.meaning import vocabulary
from cohortcast.files.meaning.numbers import holds_numbers, is_missing
from cohortcast.files.meaning.vocabulary import Moment, moment, standard_name, year_in_header

# By new value column: the file's column for each new key.
Spread = Mapping[str, Mapping[str, str]]
NEW_YEAR_IN_UTC = re.compile(r"-12-31[T ](?:1[0-9]|2[0-3]):[03]0[:.0]*(?:Z|\+00:?0*)$")


def reshape(grid: Grid, limits: Limits, stated: Sequence[str]) -> None:
    """Columns that the user gave a role, in `stated`, stay as they are."""
    _split_joined_codes(grid)
    free = [name for name in grid.columns if name not in stated and name not in grid.measures]
    dated = {name: found for name in free if (found := year_in_header(name))}
    if YEAR in grid.columns and len(dated) > 1 and not any(map(moment, grid.columns[YEAR].distinct)):
        grid.rename({YEAR: "series"})  # "Year" stood in the corner, as the title of the header row
    if YEAR not in grid.columns and dated:
        _years_down(grid, dated, limits)
        free = list(grid.measures)
    numeric = [name for name in free if name in grid.columns and name != YEAR and holds_numbers(grid.columns[name])]
    numeric = [
        name
        for name in numeric
        if standard_name(name) not in ("age", "sex") and name not in ("place", "name", "parent")
    ]
    for key, labels in (
        ("sex", _sexes_in_headers(grid, numeric)),
        ("age", [standard_age(name) for name in numeric]),
    ):
        across = {label: name for label, name in zip(labels, numeric, strict=True) if label}
        parts = len(set(across) - {"total"})
        others = [
            name for name in numeric if name not in across.values() and folded(name) not in vocabulary.PLACE_CODES
        ]
        if key not in grid.columns and parts >= 2 and not others:
            _stack(grid, key, {_value_name(grid): across}, limits)
            grid.labels_across[key] = across
            return


def _sexes_in_headers(grid: Grid, headers: Sequence[str]) -> list[str | None]:
    """Give the sex that each header names, or None. They are read together, since M depends on the others."""
    if "sex" in grid.columns:
        return [None] * len(headers)
    naming_a_sex = [header for header in headers if sex_named(header)]
    sexes = dict(zip(naming_a_sex, standard_labels("sex", naming_a_sex, grid.reading.spellings), strict=True))
    return [sexes.get(header) for header in headers]


def _split_joined_codes(grid: Grid) -> None:
    r"""Eurostat heads its first column `unit,geo\time`, and joins the codes under it in the same way."""
    first = next(iter(grid.columns), "")
    if "\\" not in first:
        return
    names, column = first.partition("\\")[0].split(","), grid.columns[first]
    parts = [text.split(",") for text in column.distinct]
    if all(len(part) == len(names) for part in parts) and not set(names) & set(grid.columns):
        del grid.columns[first]
        split = {name: Column.of((part[at].strip() for part in parts), column.codes) for at, name in enumerate(names)}
        grid.columns = split | grid.columns
        grid.decide("codes_split", f"{first} was split into {listing(names)}.")


def _years_down(grid: Grid, dated: dict[str, tuple[Moment, str]], limits: Limits) -> None:
    by_stem = defaultdict(list)
    for name, (_, stem) in dated.items():
        by_stem[stem].append(name)
    main = max(by_stem, key=lambda stem: len(by_stem[stem]))
    if len(by_stem[main]) > 1:
        # A heading that occurs once, as with a census, is no series of its own.
        for stem in [stem for stem, names in by_stem.items() if len(names) == 1]:
            (name,) = by_stem.pop(stem)
            is_count = not stem or standard_name(stem) or set(folded(stem).split()) <= vocabulary.KINDS_OF_COUNT
            if not is_count or (
                main and stem and dated[name][0].year in {dated[other][0].year for other in by_stem[main]}
            ):
                grid.drop(name)
                message = f"{name} was left out, as unlike the other years. To keep it, rename it to a year."
                grid.decide("column_left_out", message, warn=True)
            else:
                by_stem[main].append(name)
                grid.decide(
                    "column_joined", f"{name} was read as one of the other years. If not, add drop={name}", warn=True
                )
    for names in by_stem.values():
        for year, times in Counter(dated[name][0].year for name in names).items():
            if times > 1:
                twins = [name for name in names if dated[name][0].year == year]
                choices = " or ".join(f"drop={name}" for name in reversed(twins))
                raise Invalid("ambiguous_year", f"{counted(times, 'column')} give {year}. Keep one: add {choices}")
    report_moments(grid, {name: dated[name][0] for names in by_stem.values() for name in names})

    first_year = next(at for at, name in enumerate(grid.columns) if name in dated)
    for name in [name for name in list(grid.columns)[first_year:] if name not in dated]:
        # Beside the years, a sum or a change is no key; and a column with no header holds flags.
        if name.startswith("column_") or (holds_numbers(grid.columns[name]) and name not in ("place", "age")):
            grid.drop(name)
            grid.decide(
                "column_left_out", f"{name} stands among the years and names none, so it was left out.", warn=True
            )
    _complete_stubs(grid, list(grid.columns)[:first_year], dated)
    titles = {stem: standard_name(stem) or stem or _value_name(grid) for stem in by_stem}
    titles = titles if len(set(titles.values())) == len(titles) else {stem: stem or "value" for stem in by_stem}
    grid.reading.renamed |= {stem: name for stem, name in titles.items() if stem and stem != name}
    spread = {
        titles[stem]: {str(dated[name][0].year): name for name in sorted(own, key=lambda n: dated[n][0].year)}
        for stem, own in by_stem.items()
    }
    _stack(grid, YEAR, spread, limits)


def _complete_stubs(grid: Grid, leading: list[str], dated: Collection[str]) -> None:
    """PxWeb leaves the columns before the years unnamed, and writes an outer label only where it changes."""
    stubs = [name for name in leading if name not in dated]
    inner = next((at for at, name in enumerate(stubs) if grid.columns[name].filled.all()), 0)
    if inner and len(grid.columns[stubs[inner]].distinct) < len(grid.lines):
        for name in [name for name in stubs[:inner] if grid.columns[name][0]]:
            column = grid.columns[name]
            grid.columns[name] = column.take(
                np.maximum.accumulate(np.where(column.filled, np.arange(len(grid.lines)), 0))
            )
            grid.decide("labels_filled", f"Empty cells of {name} took the label above them.", warn=True)
    for name in [name for name in stubs if name.startswith("column_")]:
        labels = grid.columns[name].distinct
        kinds = {
            "sex": all(map(sex_named, labels)),
            "age": all(map(standard_age, labels)) and not all(map(str.isdigit, labels)),
            "place": any(re.match("0[0-9]", label) for label in labels),
        }
        if key := next((key for key, fits in kinds.items() if fits and key not in grid.columns), None):
            grid.rename({name: key})


def report_moments(grid: Grid, moments: Mapping[str, Moment]) -> None:
    if periods := [text for text, found in moments.items() if found.kind == "period"]:
        grid.decide("periods", f"Periods were filed under their first year: {listing(periods, 3)}.", warn=True)
    if days := {found.rest: text for text, found in moments.items() if found.kind == "date"}:
        unlike = ", though they fall on different days" if len(days) > 1 else ""
        grid.decide(
            "dates", f"Dates were filed under their year{unlike}: {listing(days.values(), 3)}.", warn=len(days) > 1
        )
    if eves := [text for text in moments if NEW_YEAR_IN_UTC.search(text)]:
        message = f"{eves[0]} was filed under its year in UTC. If it is 1 January in local time, write plain years."
        grid.decide("time_zone", message, warn=True)


def _value_name(grid: Grid) -> str:
    named = next(filter(None, map(vocabulary.value_named_in, grid.reading.titles)), None)
    name = named if named and named not in grid.columns else "value"
    source = "as the title says" if name == named else "since the file does not name them"
    grid.decide("value_name", f"The figures are called {name}, {source}. To change that, add rename={name}:NAME")
    return name


def _stack(grid: Grid, key: str, spread: Spread, limits: Limits) -> None:
    labels, count = list(dict.fromkeys(label for columns in spread.values() for label in columns)), len(grid.lines)
    labels = sorted(labels) if key == YEAR else labels
    used = {name for columns in spread.values() for name in columns.values()}
    limits.check(rows=count * len(labels), columns=len(grid.columns) - len(used) + len(spread) + 1)
    if taken := (set(grid.columns) - used) & set(spread):
        raise Invalid(
            "duplicate_column", f"The file has {listing(taken)} both as a column and across. Use rename= or drop=."
        )
    values, headers, blank = {}, {}, Column.constant("", count)
    for value, columns in spread.items():
        parts = [grid.columns.get(columns.get(label, ""), blank) for label in labels]
        offsets = np.cumsum([0, *(len(part.distinct) for part in parts)])
        codes = np.column_stack([part.codes + offset for part, offset in zip(parts, offsets, strict=False)]).ravel()
        values[value] = Column.of(np.concatenate([part.distinct for part in parts]), codes)
        headers[value] = Column.of((columns.get(label, "") for label in labels), np.tile(np.arange(len(labels)), count))
    grid.columns, grid.headers = {name: column for name, column in grid.columns.items() if name not in used}, {}
    grid.take(np.arange(count).repeat(len(labels)))
    grid.columns |= {key: Column.of(labels, np.tile(np.arange(len(labels)), count)), **values}
    grid.headers, grid.measures = headers, list(spread)
    grid.reading.across.append(key)
    if key == YEAR:
        _drop_absent(grid, count)


def _drop_absent(grid: Grid, rows: int) -> None:
    """A table with years across has a cell for every year, also for those in which a place did not exist."""
    columns = [grid.columns[name] for name in grid.measures]
    filled = np.any([column.filled for column in columns], axis=0)
    known = np.any([column.rows_with([not is_missing(text) for text in column.distinct]) for column in columns], axis=0)
    figure_later = np.logical_or.accumulate(known.reshape(rows, -1)[:, ::-1], axis=1)[:, ::-1]
    if len(without := grid.lines.reshape(rows, -1)[~figure_later[:, 0], 0]):
        grid.decide("no_figures", f"Rows {listing(without)} have no figure in any year, and were left out.", warn=True)
    grid.keep(filled & figure_later.ravel(), "no_value")
