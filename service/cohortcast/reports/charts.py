"""The kinds of chart. Each takes tidy tables, and gives its panels."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from cohortcast.core.tidy import YEAR, Table, first_age
from cohortcast.reports.drawing import COLOURS, DASHES, GREY, INK, MARKERS, Panel

MOST_PANELS = 9
LARGEST_DRAWN = 1e100
WORDED_KEYS = ("sex", "age", "position", "indicator", "component")  # the others hold codes


def levels_in(table: Table, prefix: str = "lower_") -> list[int]:
    return [int(name.removeprefix(prefix)) for name in table.values if name.startswith(prefix)]


def by_keys(table: Table, keys: Sequence[str], size: str) -> tuple[list[Table], int]:
    """The table's parts by these keys, the largest if there are many; and how many there are."""
    numbers = (
        table.frame().groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
        if keys
        else np.zeros(len(table), int)
    )
    sizes = np.bincount(numbers, np.nan_to_num(np.abs(table[size]), posinf=0))
    return [table.take(numbers == number) for number in sorted(np.argsort(-sizes, kind="stable")[:MOST_PANELS])], len(
        sizes
    )


def describe(part: Table, keys: Sequence[str]) -> str:
    words = {key: part[key][0] or f"no {key}" for key in keys}
    if "age" in words:
        words["age"] = f"age {words['age']}"
    if "place" in words and "name" in part and part["name"][-1] not in (None, words["place"]):
        words["place"] = f"{part['name'][-1]} ({words['place']})"
    text = ", ".join(word.replace("_", " ") if key in WORDED_KEYS else word for key, word in words.items())
    return text[:1].upper() + text[1:] if keys and keys[0] in WORDED_KEYS else text


def _same_keys(history: Table | None, part: Table, keys: Sequence[str]) -> Table | None:
    if history is None or not set(keys) <= set(history.keys):
        return None
    rows = history.matching({key: [part[key][0]] for key in keys})
    return rows if len(rows) else None


def _finite(values: Any) -> Any:
    return np.where(np.abs(values) < LARGEST_DRAWN, values, np.nan)


def _bands(axes: Any, x: Any, rows: Table, start: Sequence[float] = (), suffix: str = "") -> None:
    levels = levels_in(rows)
    for level, alpha in zip(levels, np.linspace(0.3, 0.15, len(levels)) / max(1, len(levels) / 3), strict=True):
        lower, upper = (_finite(np.append(start, rows[f"{side}_{level}"])) for side in ("lower", "upper"))
        if not np.isnan(upper[len(start) :]).all():
            axes.fill_between(
                x, lower, upper, color=COLOURS[0], alpha=alpha, linewidth=0, label=f"{level}% interval{suffix}"
            )


def fans(parts: Sequence[Table], history: Table | None, unit: str) -> list[Panel]:
    def draw(part: Table, axes: Any) -> None:
        past, years, start = _same_keys(history, part, part.keys), part[YEAR], []
        name = "Forecast"
        if past is not None and not np.isnan(past["actual"]).all():
            known = past.take(~np.isnan(past["actual"]))
            sparse = len(known) < 8 or len(known) < len(past)
            axes.plot(
                past[YEAR],
                past["actual"],
                color=INK,
                linewidth=1.5,
                marker="o" if sparse else "",
                markersize=3,
                label="Observed",
            )
            if known[YEAR][-1] < years[0]:
                years, start = np.append(known[YEAR][-1], years), [known["actual"][-1]]
            else:
                name = "Estimate"
        axes.plot(
            years,
            _finite(np.append(start, part["forecast"])),
            "--",
            color=COLOURS[0],
            linewidth=1.8,
            marker="o" if len(years) == 1 else "",
            label=name,
        )
        _bands(axes, years, part, start)

    return [Panel(describe(part, part.keys), "Year", unit, partial(draw, part)) for part in parts]


def age_profiles(parts: Sequence[Table], history: Table | None, unit: str, *, in_logs: bool) -> list[Panel]:
    """The first, middle and last observed years, and the last forecast."""
    keys = [key for key in parts[0].keys if key != "age"]

    def shown(values: Any) -> Any:
        return _finite(np.where(values > 0, values, np.nan) if in_logs else values)

    def draw(part: Table, axes: Any) -> None:
        dots = {"marker": "o" if len(set(part["age"])) < 3 else ""}
        if (past := _same_keys(history, part, keys)) is not None:
            years = np.unique(past[YEAR][~np.isnan(past["actual"])])
            chosen = np.unique(years[[0, len(years) // 2, -1]]) if len(years) else years
            for year, colour, dashes in zip(chosen, (COLOURS[4], COLOURS[1], INK), (":", "-.", "-"), strict=False):
                rows = past.matching({YEAR: [year], "age": list(set(part["age"]))})
                axes.plot(
                    _ages(rows), shown(rows["actual"]), dashes, color=colour, linewidth=1.3, **dots, label=str(year)
                )
        last = part.take(part[YEAR] == part[YEAR].max())
        axes.plot(
            _ages(last),
            shown(last["forecast"]),
            "--",
            color=COLOURS[0],
            linewidth=1.8,
            label=f"{last[YEAR][0]} forecast",
            **dots,
        )
        _bands(axes, _ages(last), last)
        axes.set_yscale("log" if in_logs else "linear")

    label = f"{unit} (log scale)" if in_logs else unit
    return [Panel(describe(part, keys), "Age", label, partial(draw, part)) for part in parts]


def pyramid(rows: Table, history: Table | None, unit: str) -> Panel:
    """The last year's forecast with its bands, and the outline of the last observed year. Men are on the left."""
    last = rows.take(rows[YEAR] == rows[YEAR].max())
    keys = [key for key in rows.keys if key != "age"]
    parts = [part for part in by_keys(last, keys, "forecast")[0] if len(last) == len(part) or part["sex"][0] != "total"]

    def draw(axes: Any) -> None:
        for part in parts:
            side, ages = -1 if "sex" in part and part["sex"][0] == "male" else 1, _ages(part)
            edges = [*ages, 2 * ages[-1] - ages[-2] if len(ages) > 1 else ages[0] + 1]

            def outline(values: Any, side: int = side) -> Any:
                return side * _finite(np.append(values, values[-1]))

            for level, alpha in zip(levels_in(part), (0.3, 0.15), strict=False):
                ends = (outline(part[f"{end}_{level}"]) for end in ("lower", "upper"))
                axes.fill_betweenx(
                    edges, *ends, step="post", color=COLOURS[0], alpha=alpha, linewidth=0, label=f"{level}% interval"
                )
            axes.step(
                outline(part["forecast"]), edges, color=COLOURS[0], linewidth=1.4, label=f"{part[YEAR][0]} forecast"
            )
            if (past := _same_keys(history, part, keys)) is not None:
                past = past.matching({YEAR: [past[YEAR].max()], "age": part["age"].tolist()})
                if len(past) == len(part):
                    axes.step(outline(past["actual"]), edges, color=COLOURS[1], linewidth=0.8, label=str(past[YEAR][0]))
            axes.text(
                0.5 + 0.47 * side,
                0.96,
                describe(part, [key for key in keys if key == "sex"]),
                transform=axes.transAxes,
                ha="right" if side > 0 else "left",
            )
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.xaxis.set_major_formatter(lambda value, _: f"{abs(value):,.10g}")

    return Panel("", unit, "Age", draw)


def _ages(rows: Table) -> list[float]:
    return [first_age(label) for label in rows["age"]]


def parameter_panels(tables: Mapping[str, Table], wanted: Mapping[tuple[str, str], str]) -> Iterator[Panel]:
    """A panel for each parameter, by age or by year, with a line for each population."""

    def draw(table: Table, column: str, axes: Any) -> None:
        keys = [key for key in table.keys if key != "age"]
        for number, part in enumerate(by_keys(table, keys, column)[0]):
            x, style = _ages(part) if "age" in part else part[YEAR], _line(number) | {"marker": ""}
            axes.plot(x, part[column], **style, label=f"\u200a{describe(part, keys)}" if keys else "_")

    for (name, column), title in wanted.items():
        yield Panel(title, "Age" if "age" in tables[name] else "Year", column, partial(draw, tables[name], column))


def backtest_panels(scores: Table, error: str, error_label: str) -> list[Panel]:
    """`scores` is by candidate and horizon."""

    def draw(column: str, level: int | None, axes: Any) -> None:
        for number, label in enumerate(dict.fromkeys(scores["candidate"])):
            own = scores.matching({"candidate": [label]})
            # The hair space keeps a label that starts with _ in the legend.
            axes.plot(own["horizon"], _finite(own[column]), **_line(number), markersize=4, label=f"\u200a{label}")
        if level:
            axes.axhline(level, color=GREY, linewidth=1, label="Promised coverage")
        axes.set_ylim(0, 102 if level else axes.get_ylim()[1] * 1.05)

    levels = levels_in(scores, "coverage_")[:2]
    return [Panel("Error", "Steps ahead", error_label, partial(draw, error, None))] + [
        Panel(
            f"Coverage of the {n}% interval", "Steps ahead", "Outcomes within it, %", partial(draw, f"coverage_{n}", n)
        )
        for n in levels
    ]


def _line(number: int) -> dict[str, Any]:
    """Lines differ in more than colour, so that they survive a black and white printer."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": DASHES[number % len(DASHES)],
        "marker": MARKERS[number % len(MARKERS)],
    }
