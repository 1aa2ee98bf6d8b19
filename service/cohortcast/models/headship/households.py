"""Makes the tables of households, forecast and observed. All are in the scale of the input `population`."""

from collections.abc import Callable, Sequence

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.forecast_tables import forecast_table
from cohortcast.core.keyed_tables import summed, unlabelled
from cohortcast.core.paths import Paths, PathsByKey
from cohortcast.core.tidy import YEAR, Table
from cohortcast.models.ages.future_population import scale_of_population
from cohortcast.models.headship.categories import SUMMED_KEYS, Cell, Layout
from cohortcast.models.headship.parameters import HeadshipEstimates
from cohortcast.models.headship.people import PEOPLE, table_of_keys
from cohortcast.models.headship.proportions import DENOMINATOR, has_denominator
from cohortcast.models.place_households.reading import observed_by_place
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.intervals import Bands

HOUSEHOLDS = "households"  # the standard column of a series that counts them

# For each key of a table of sums, its households as (step, path).
Sums = dict[tuple[str, ...], Floats]


def household_tables(
    estimates: HeadshipEstimates, layout: Layout, proportions: Paths, people: Floats, levels: Sequence[int]
) -> dict[str, Table]:
    """Multiply proportions by `people` (key, step, path or 1), and sum them, path by path.

    One cell's paths are held at a time, since those of a large panel would not fit in memory.
    """
    keys_of_sums = layout.keys_of_sums()
    sums: dict[str, Sums] = {name: {} for name in keys_of_sums}
    bands_by_row = {}
    for cell in layout.cells:
        own_proportions = proportions.of_keys(np.array(list(cell.series_rows.values())))
        for row, households in layout.households(cell, own_proportions, people[cell.people_row]).items():
            bands_by_row[row] = _bands(households, levels)
            for name, keys in keys_of_sums.items():
                key = tuple(layout.series[column][row] for column in keys)
                sums[name][key] = sums[name].get(key, 0.0) + households

    rows = sorted(bands_by_row)
    heads = estimates.take(np.array(rows))
    bands = Bands.stack([bands_by_row[row] for row in rows])
    years = proportions.years
    tables = {"households": forecast_table(unlabelled(heads.keys), years, bands, heads.model_used, heads.flags)}
    for name, keys in keys_of_sums.items():
        in_order = sorted(sums[name])
        bands = Bands.stack([_bands(sums[name][key], levels) for key in in_order])
        tables[name] = forecast_table(table_of_keys(keys, in_order), years, bands, "sum")
    return tables


def household_paths(table: str, layout: Layout, proportions: Paths, people: Floats) -> PathsByKey:
    """Give the paths behind one of those tables. Only the cells that the wanted rows rest on are drawn."""
    columns = layout.keys_of_sums().get(table, layout.series.keys)
    cells_by_key: dict[tuple[str, ...], list[tuple[Cell, int]]] = {}
    for cell in layout.cells:
        for name, row in cell.series_rows.items():
            if layout.categories[name].household:
                key = tuple(layout.series[column][row] for column in columns)
                cells_by_key.setdefault(key, []).append((cell, row))
    parts = list(cells_by_key.values())

    def summed_over(rows: Ints, proportions_of: Callable[[Ints], Floats], own_people: Floats) -> Floats:
        sums = []
        for position in rows:
            total: Floats | float = 0.0
            for cell, row in parts[position]:
                own_proportions = proportions_of(np.array(list(cell.series_rows.values())))
                total = total + layout.households(cell, own_proportions, own_people[cell.people_row])[row]
            sums.append(total)
        return np.array(sums)

    central = summed_over(np.arange(len(parts)), lambda rows: proportions.centre[rows, :, np.newaxis], people[..., :1])
    return PathsByKey(
        keys=table_of_keys(list(columns), list(cells_by_key)),
        years=proportions.years,
        central=central[..., 0],
        draw=lambda rows: summed_over(rows, proportions.of_keys, people)[..., 1:],
    )


def observed_households(data: Data) -> dict[str, Table]:
    """Give the tables `households` and `total` as they happened, or none if the series has no counts."""
    column = data.column if has_denominator(data.column, data.quantities) else HOUSEHOLDS
    quantity = data.quantity_of(column)
    if not quantity.is_count:
        return {}
    table = data.table
    ratio_of_scales = quantity.scale / scale_of_population(PEOPLE, data)
    households = table.beside({"actual": table[column] * ratio_of_scales})

    kept = [key for key in table.keys if key not in SUMMED_KEYS]
    part_counts = summed(table.beside({"actual": np.ones(len(table))}), kept)["actual"]
    return {"households": households, "total": summed(households, kept).beside({"membership": part_counts})}


def observed_in_places(data: Data) -> dict[str, Table]:
    """Give those of the observed tables that are the past of a run's places."""
    table = data.table
    last_persons = np.nan
    if DENOMINATOR in table.values:
        last_persons = data.in_persons(DENOMINATOR)[table[YEAR] == table[YEAR].max()].sum()
    groups = AgeGroups.of(table.last_rows()["age"], data.open_age)
    return observed_by_place(PEOPLE, data, observed_households(data), groups, last_persons)


def _bands(paths: Floats, levels: Sequence[int]) -> Bands:
    """Make the bands of one series from (step, path), where path 0 is the central one."""
    return Bands.from_draws(paths[np.newaxis, :, 0], paths[np.newaxis, :, 1:], levels)
