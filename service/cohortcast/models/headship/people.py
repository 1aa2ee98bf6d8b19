"""Reads `inputs.population` for `headship`: by the series' keys, less the one that names a category."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.keyed_tables import crossed, key_count, key_tuples, with_ages
from cohortcast.core.notices import notice
from cohortcast.core.tidy import Table, texts
from cohortcast.core.timeline import spread
from cohortcast.models.ages.future_population import (
    POPULATION,
    FuturePopulation,
    PopulationInput,
    population_role,
    read_population,
)
from cohortcast.models.headship.categories import Layout
from cohortcast.models.headship.proportions import DENOMINATOR
from cohortcast.models.panel import Panel
from cohortcast.models.place_households.reading import is_by_place, read_places
from cohortcast.stats.arrays import Floats
from cohortcast_schemas import HeadshipOptions

PEOPLE = population_role("People by age in the forecast years, for the tables of households.")
KEYS_OF_PEOPLE = ("place", "sex", "age")  # these never name a category
AREA_KEYS = ("place", "parent")  # beside a run by place, these say whose the rates are


def table_of_keys(names: Sequence[str], rows: Sequence[tuple[str, ...]]) -> Table:
    """Make a table of keys from each row's values of them."""
    columns = {name: texts(row[position] for row in rows) for position, name in enumerate(names)}
    return Table.of(columns, names)


def read_people(data: Data, panel: Panel, options: HeadshipOptions) -> PopulationInput:
    """Line the input up with the series, and check the categories against both."""
    if POPULATION not in data.inputs:
        if options.categories:
            message = "`categories` serve to count households, which needs inputs.population."
            raise Invalid("unsuitable_options", message)
        return PopulationInput()
    if "age" not in panel.keys.keys:
        PEOPLE.refuse("the series has no key age")
    if is_by_place(data):
        return _read_places(data, panel, options)

    given = read_population(PEOPLE, data, _populations(panel, data.inputs[POPULATION]), _age_groups(data, panel))
    assert given.fit is not None
    people = given.fit.population.keys
    layout = Layout.of(panel.keys, people, options)

    warnings = list(given.warnings)
    if layout.why_no_total:
        warnings.append(notice("no_total", layout.why_no_total))
    if _counts_its_people(data, layout):
        warnings += given.compared_with(_last_persons(data, panel, people), panel.timeline)
    return replace(given, warnings=warnings)


def areas_of(series: Table) -> Table:
    """List the areas that the series has proportions for."""
    names = [key for key in series.keys if key in AREA_KEYS]
    return table_of_keys(names, sorted(set(key_tuples(series, names))))


def people_of_areas(series: Table, people: FuturePopulation) -> Table:
    """Give a row for each of the series' areas and each cell of a place."""
    cells = people.cells_of_a_place
    sexes = list(dict.fromkeys(cells.arrays.get("sex", [])))
    return _cells_of_areas(areas_of(series), sexes, list(dict.fromkeys(cells["age"])))


def _cells_of_areas(areas: Table, sexes: list[str], ages: Sequence[str]) -> Table:
    return with_ages(crossed(areas, "sex", sexes) if sexes else areas, ages)


def _read_places(data: Data, panel: Panel, options: HeadshipOptions) -> PopulationInput:
    """Line a run's places up with the series, and check the categories."""
    series = panel.keys
    category_keys = [key for key in series.keys if key not in (*KEYS_OF_PEOPLE, *AREA_KEYS)]
    if len(category_keys) > 1:
        PEOPLE.refuse(f"it lacks the keys {listing(category_keys)}, and only one can name the categories")
    areas = areas_of(series)
    sexes = sorted({*series["sex"], *panel.left_out["sex"]}) if "sex" in series.keys else []
    groups = _age_groups(data, panel)
    people = _cells_of_areas(areas, sexes, list(groups.labels))
    layout = Layout.of(series, people, options)

    last_persons = None
    if _counts_its_people(data, layout):
        last_persons = _last_persons(data, panel, people).reshape(key_count(areas), -1)
    given = read_places(PEOPLE, data, areas, sexes, groups, last_persons)
    if layout.why_no_total:
        return replace(given, warnings=[*given.warnings, notice("no_total", layout.why_no_total)])
    return given


def _counts_its_people(data: Data, layout: Layout) -> bool:
    """Tell whether the series has its own people. With categories, that column holds each one's base instead."""
    has_own_people = DENOMINATOR in data.table.values and data.column != DENOMINATOR
    return has_own_people and layout.category_key is None


def _populations(panel: Panel, given: Data) -> Table:
    """List the combinations of the series' keys, other than age and category, whose people are needed."""
    series = panel.keys
    category_keys = [key for key in series.keys if key not in KEYS_OF_PEOPLE and key not in given.table.keys]
    if len(category_keys) > 1:
        PEOPLE.refuse(f"it lacks the keys {listing(category_keys)}, and only one can name the categories")
    names = [key for key in series.keys if key != "age" and key not in category_keys]
    populations = set(key_tuples(series, names))

    if "sex" in names:
        # Every area needs every sex, so that one which is missing or left out shows as a hole in its total.
        position = names.index("sex")
        sexes = {*series["sex"], *panel.left_out["sex"]}
        populations = {(*own[:position], sex, *own[position + 1 :]) for own in populations for sex in sexes}
    return table_of_keys(names, sorted(populations))


def _age_groups(data: Data, panel: Panel) -> AgeGroups:
    """Include an age that was left out, as a hole in the total, unless a living group has taken its place."""
    living = AgeGroups.of(panel.keys["age"], data.open_age)
    try:
        return AgeGroups.of([*panel.keys["age"], *panel.left_out["age"]], data.open_age)
    except Invalid:
        return living


def _last_persons(data: Data, panel: Panel, people: Table) -> Floats:
    """Give the series' own people in its last year, in persons, for each key of `people`. It is NaN if unknown."""
    own = spread(data.table, DENOMINATOR, panel.timeline)
    persons = own.values[:, -1] * data.quantity_of(DENOMINATOR).scale
    by_key = dict(zip(key_tuples(own.keys, people.keys), persons, strict=True))
    return np.array([by_key.get(key, np.nan) for key in key_tuples(people, people.keys)])
