"""Fits as typed, frozen dataclasses, and the one codec that takes them to and from tables.

A `Fit` has a field for each of its tables, and a `Record` has a field for each of one table's columns. The fields'
names and order are the tables' and the columns', so they are part of the contract once released.

    @dataclass(frozen=True, kw_only=True)
    class Trends(Record):
        keys: Table
        slope: Floats

    @dataclass(frozen=True, kw_only=True)
    class TrendFit(Fit):
        estimates: Trends
        timeline: Timeline
"""

from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Self, Union, cast, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.keyed_tables import NO_KEYS, by_year, keys_of, rows_for, split, stacked
from cohortcast.core.tidy import YEAR, Table, Tables
from cohortcast.stats.arrays import Floats, Ints

Texts = NDArray[Any]
# Columns whose names depend on the options or the data, such as ar1 and ar2. A record has one such field at most.
Columns = dict[str, NDArray[Any]]

_PER_KEY = "per key"
# In a `YearlyRecord`, an array by key alone. Its entries are repeated in each year's row.
FloatsPerKey = Annotated[Floats, _PER_KEY]
IntsPerKey = Annotated[Ints, _PER_KEY]

_KEYS = "keys"
_SCALARS = (int, float, bool, str)


@dataclass(frozen=True)
class Record:
    """One table, with a field for each column.

    A field is an array with an entry for each row; a number, which every row repeats; None, for a column that the
    table lacks; `Columns`; or another `Record`, for a group of columns that stand in its place. The field `keys`
    holds the keys and labels: a row for each row, or one row for all.
    """

    def to_table(self) -> Table:
        keys: Table = getattr(self, _KEYS, NO_KEYS)
        columns = self._columns()
        if len(keys) <= 1:
            return rows_for(keys, columns)
        return keys.beside({name: np.broadcast_to(column, len(keys)).copy() for name, column in columns.items()})

    @classmethod
    def from_table(cls, table: Table) -> Self:
        return cls(**cls._fields_in(table))

    def take(self, rows: NDArray[Any] | slice) -> Self:
        """Keep the rows at these positions, or under this mask."""
        kept: dict[str, Any] = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Table | Record):
                kept[field.name] = value.take(rows)
            elif isinstance(value, dict):
                kept[field.name] = {name: column[rows] for name, column in value.items()}
            elif isinstance(value, np.ndarray) and not self._is_for_all_rows(field.name):
                kept[field.name] = value[rows]
        return replace(self, **kept)

    def _is_for_all_rows(self, name: str) -> bool:
        return False

    def _columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for field in _declared_fields(type(self)):
            value = getattr(self, field.name)
            if field.name == _KEYS or value is None:
                continue
            if field.holds_columns:
                columns.update(value)
            elif field.is_group:
                columns.update(value._columns())
            elif field.is_per_key:
                columns[field.name] = value[:, np.newaxis]
            else:
                columns[field.name] = value
        return columns

    @classmethod
    def _fields_in(cls, table: Table) -> dict[str, Any]:
        declared = _declared_fields(cls)
        names = _column_names(cls)
        found: dict[str, Any] = {}
        for field in declared:
            if field.name == _KEYS:
                found[_KEYS] = keys_of(table)
            elif field.holds_columns:
                found[field.name] = {name: table[name] for name in table.values if name not in names}
            elif field.is_group:
                found[field.name] = _group_in(table, field)
            elif field.is_optional and field.name not in (*table.values, YEAR):
                found[field.name] = None
            elif field.type in _SCALARS:
                found[field.name] = field.type(table[field.name][0])
            else:
                found[field.name] = table[field.name]
        return found


@dataclass(frozen=True, kw_only=True)
class YearlyRecord(Record):
    """A table with a row for each key and year, held as matrices. Further fields are (key, year), or per key."""

    keys: Table  # a row for each key
    year: Ints

    def to_table(self) -> Table:
        columns = self._columns()
        del columns[YEAR]
        return by_year(self.keys, self.year, columns)

    @classmethod
    def from_table(cls, table: Table) -> Self:
        starts = table.key_starts()
        shape = (len(starts), len(table) // max(len(starts), 1))
        found = cls._fields_in(table)
        for field in _declared_fields(cls):
            value = found[field.name]
            if field.name == _KEYS:
                found[_KEYS] = value.take(starts)
            elif field.name == YEAR:
                found[YEAR] = value[: shape[1]]
            elif field.holds_columns:
                found[field.name] = {name: column.reshape(shape) for name, column in value.items()}
            elif isinstance(value, np.ndarray):
                found[field.name] = value[starts] if field.is_per_key else value.reshape(shape)
        return cls(**found)

    def _is_for_all_rows(self, name: str) -> bool:
        return name == YEAR


@dataclass(frozen=True)
class Fit:
    """All that a forecast needs, as plain data.

    A field is a `Record`, which becomes the table of its name; None, for a table that the fit lacks; another `Fit`,
    whose tables become this one's; or a list with a `Fit` for each population, whose tables are stacked.
    """

    # In a population's fit: the table that has one row for each population.
    POPULATION_TABLE: ClassVar[str] = "by_population"

    def to_tables(self) -> dict[str, Table]:
        tables: dict[str, Table] = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Record):
                tables[field.name] = value.to_table()
            elif isinstance(value, Fit):
                tables.update(value.to_tables())
            elif value is not None:
                tables.update(stacked(population.to_tables() for population in value))
        return tables

    @classmethod
    def from_tables(cls, tables: Tables) -> Self:
        return cls(**{field.name: _part_in(tables, field) for field in _declared_fields(cls)})


@dataclass(frozen=True)
class _Field:
    """What a field's annotation tells the codec."""

    name: str
    type: Any
    is_optional: bool
    is_per_key: bool

    @property
    def holds_columns(self) -> bool:
        return get_origin(self.type) is dict

    @cached_property
    def is_group(self) -> bool:
        return is_dataclass(self.type) and issubclass(cast(type, self.type), Record)


_DECLARED: dict[type, list[_Field]] = {}


def _declared_fields(dataclass_type: type) -> list[_Field]:
    """Read a class's annotations, once."""
    if dataclass_type in _DECLARED:
        return _DECLARED[dataclass_type]
    annotations = get_type_hints(dataclass_type, include_extras=True)
    declared = []
    for field in fields(dataclass_type):
        annotation = annotations[field.name]
        is_optional = get_origin(annotation) in (Union, UnionType) and NoneType in get_args(annotation)
        if is_optional:
            annotation = get_args(annotation)[0]
        is_per_key = _PER_KEY in getattr(annotation, "__metadata__", ())
        declared.append(_Field(field.name, annotation, is_optional, is_per_key))
    _DECLARED[dataclass_type] = declared
    return declared


def _column_names(record_type: type) -> set[str]:
    """Collect the names of a record's columns, with those of its groups."""
    names = set()
    for field in _declared_fields(record_type):
        if field.is_group:
            names |= _column_names(field.type)
        else:
            names.add(field.name)
    return names


def _group_in(table: Table, field: _Field) -> Any:
    """Decode a group of columns, which is None if it is optional and the table has none of them."""
    if field.is_optional and _column_names(field.type).isdisjoint(table.values):
        return None
    return field.type.from_table(table)


def _part_in(tables: Tables, field: _Field) -> Any:
    """Decode one field of a fit."""
    if get_origin(field.type) is list:
        (population_fit,) = get_args(field.type)
        own_tables = {name: tables[name] for name in _table_names(population_fit) if name in tables}
        populations = keys_of(tables[population_fit.POPULATION_TABLE])
        return [population_fit.from_tables(own) for own in split(own_tables, populations)]
    if issubclass(field.type, Fit):
        if field.is_optional and tables.keys().isdisjoint(_table_names(field.type)):
            return None
        return field.type.from_tables(tables)
    if field.is_optional and field.name not in tables:
        return None
    return field.type.from_table(tables[field.name])


def _table_names(fit_type: type) -> list[str]:
    return [field.name for field in fields(fit_type)]
