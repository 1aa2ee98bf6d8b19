"""The one shape that every model has: check, fit, forecast."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from cohortcast.core.data import Data, Upstream
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.forecast_tables import TableDescription
from cohortcast.core.keyed_tables import key_count
from cohortcast.core.paths import Paths
from cohortcast.core.roles import Role
from cohortcast.core.tidy import Filters, Table, Tables
from cohortcast.models.descriptions import Measures
from cohortcast.stats.arrays import Ints
from cohortcast_schemas import Notice, Quantity
from cohortcast_schemas.options.base import ModelOptions

Options = TypeVar("Options", bound=ModelOptions)
FitType = TypeVar("FitType")  # a subclass of `core.fits.Fit`
# Takes the share of the work that is done. It raises when the run is cancelled.
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Estimation(Generic[FitType]):
    """The result of `Model.fit`."""

    fit: FitType  # stored as the run's parameters
    diagnostics: Tables  # for the user alone: `forecast` never sees them
    warnings: list[Notice]


@dataclass(frozen=True)
class ForecastRequest:
    """What is asked of a fit."""

    horizon: int  # in steps after the last year
    levels: tuple[int, ...]  # of the intervals, in per cent
    seed: int  # the only source of randomness that a model may use
    only: str | None = None  # the one table wanted; a model may then skip the others
    upstream: Mapping[str, Upstream] = field(default_factory=dict)  # the inputs that are runs, by role
    filters: Filters = field(default_factory=dict)  # the rows of `only` that are wanted; a model may skip the others

    def wanted_among(self, keys: Table) -> Ints:
        """Find the keys that may pass the filters. If none does, give the first, so that the table has its columns."""
        of_keys = {column: values for column, values in self.filters.items() if column in keys}
        if not of_keys:
            return np.arange(key_count(keys))
        wanted = np.flatnonzero(keys.matches(of_keys))
        return wanted if len(wanted) else np.array([0])


class Model(ABC, Generic[Options, FitType]):
    """A forecasting method. It holds no state: all that it learns is in its fit."""

    name: ClassVar[str]  # what a request gives as `model`
    summary: ClassVar[str]  # one sentence, for the list of models
    needs: ClassVar[str]  # the columns that it takes, in words
    source: ClassVar[str]  # the publications that define the method
    example: ClassVar[dict[str, Any]]  # a request on the example series, without `model`
    options_type: type[Options]  # the same class as in the model's member of `RunRequest`
    fit_type: type[FitType]  # decodes the stored parameters for `forecast`

    forecast_tables: ClassVar[tuple[str, ...]] = ("values",)  # the first is the default
    default_horizon: ClassVar[int] = 10  # in steps
    inputs: ClassVar[tuple[Role, ...]] = ()  # the data that it takes beside the series
    preferred_values: ClassVar[tuple[str, ...]] = ()  # the value columns to look for, where a series has several
    looks_ahead: ClassVar[bool] = True  # False for a model that estimates the years that it has data for
    takes_any_values: ClassVar[bool] = False  # whether a backtest may fit it to another model's observed table
    keys_summed_first: ClassVar[tuple[str, ...]] = ()  # of `sex` and `age`, those summed before it sees the series
    charted_parameters: ClassVar[Mapping[tuple[str, str], str]] = {}  # the charts' titles, by (table, column)

    @property
    def roles(self) -> dict[str, Role]:
        """These are the further inputs, by name."""
        return {role.name: role for role in self.inputs}

    def takes(self, keys: Collection[str], values: Mapping[str, Quantity]) -> bool:
        """Tell whether a series with these keys and value columns suits the model."""
        return True

    def summed_keys(self, keys: Collection[str]) -> list[str]:
        """Name those of a series' keys that the model adds up over. A run warns if their values overlap."""
        return []

    def default_value(self, table: Table) -> str | None:
        """Choose the value column of a run that names none. A model that reads several gives None."""
        for name in self.preferred_values:
            if name in table.values:
                return name
        if len(table.values) > 1:
            raise Invalid(
                "value_needed",
                f'The series has several value columns: {listing(table.values)}. Name one, as in "value": "COLUMN".',
            )
        return table.values[0]

    @abstractmethod
    def check(self, data: Data, options: Options) -> Options:
        """Refuse what can be known to fail, and fill in the defaults that depend on the data. It must be quick."""

    @abstractmethod
    def fit(self, data: Data, options: Options, progress: Progress) -> Estimation[FitType]:
        """Estimate the model, from data and options that passed `check`."""

    @abstractmethod
    def forecast(self, fit: FitType, options: Options, request: ForecastRequest) -> Tables:
        """Make the forecast tables from the fit alone."""

    def forecast_notices(self, fit: FitType, forecasts: Tables) -> list[Notice]:
        """Warn of what only a run's forecast tables show."""
        return []

    def describe_tables(self, measures: Measures, options: Options) -> dict[str, TableDescription]:
        """Say what each of `forecast_tables` holds. By default it is what the series holds."""
        return {name: measures.like_series() for name in self.forecast_tables}

    def joint_tables(self, options: Options) -> tuple[str, ...]:
        """Name the tables that `joint_paths` draws. The sample paths of any other are derived from its bounds."""
        return ()

    def joint_paths(self, fit: FitType, options: Options, request: ForecastRequest, draws: int) -> Paths:
        """Give the central path and `draws` sample paths of the table `request.only`.

        A model whose number of draws is fixed ignores `draws`.
        """
        raise NotImplementedError

    def sample_paths(self, fit: FitType, options: Options, request: ForecastRequest, draws: int) -> Paths | None:
        """Give paths of the table `request.only` for a reader, in that table's own scale; or None if it has no draws.

        A model may have more of these than it offers to other runs, whose stored figures rest on `joint_tables`.
        """
        if request.only in self.joint_tables(options):
            return self.joint_paths(fit, options, request, draws)
        return None

    def observe(self, data: Data, options: Options) -> Tables:
        """Give what happened, for backtests and charts: each table's keys and years, with the column `actual`.

        Further columns of numbers can serve as weights. A sum may have `membership`, a number that changes when
        its parts do; it is scored only while that stays as it was at the origin.
        """
        return {self.forecast_tables[0]: data.table.beside({"actual": data.table[data.column]})}
