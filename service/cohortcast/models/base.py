"""The one shape that every model has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import Table
from cohortcast.stats.arrays import Floats
from cohortcast_schemas import Notice
from cohortcast_schemas.options.base import ModelOptions

Options = TypeVar("Options", bound=ModelOptions)
Tables = Mapping[str, Table]
# Takes the share of the work that is done. It raises when the run is cancelled.
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Data:
    """The rows that a run selected, and what their series says of them."""

    table: Table
    value: str | None = None
    unit: str | None = None
    open_age: int | None = None
    inputs: Mapping[str, "Data"] = field(default_factory=dict)
    horizon: int = 1  # how far an input that states the future must reach
    warnings: Sequence[Notice] = ()  # about the selection
    reference_date: str | None = None
    upstream: "Upstream | None" = None  # for an input that is a run with sample paths
    at_origin: bool = False  # in a backtest, where nothing after the last count may be used

    @property
    def upstreams(self) -> dict[str, "Upstream"]:
        return {role: data.upstream for role, data in self.inputs.items() if data.upstream}


@dataclass(frozen=True)
class Fit:
    parameters: Tables
    diagnostics: Tables
    warnings: list[Notice]


@dataclass(frozen=True)
class Outlook:
    horizon: int
    levels: tuple[int, ...]
    seed: int
    only: str | None = None  # the one table wanted; a model may then skip the others
    upstream: Mapping[str, "Upstream"] = field(default_factory=dict)  # by role


@dataclass(frozen=True)
class Upstream:
    """A stored run that is another's input, and can draw its paths again from its parameters."""

    model: "Model[Any]"
    parameters: Tables
    options: Any
    seed: int
    history: Table  # of its first forecast table
    upstream: Mapping[str, "Upstream"]

    @property
    def measure(self) -> str | None:
        return self.model.path_measure(self.options)

    @property
    def last_year(self) -> int:
        return int(self.parameters["timeline"]["last_year"][0])

    @property
    def per(self) -> int:
        """What its tables' rates are per. Its paths are per person."""
        return getattr(self.options, "per", None) or 1

    def paths(self, until: int, draws: int) -> Iterator[tuple[int, Floats]]:
        step = int(self.parameters["timeline"]["step"][0])
        years = range(self.last_year + step, until + 1, step)
        outlook = Outlook(len(years), (), self.seed, upstream=self.upstream)
        return zip(years, self.model.paths(self.parameters, self.options, outlook, draws) if years else (), strict=True)


@dataclass(frozen=True)
class Role:
    """A further input. History is cut to the run's years; a stated future is not."""

    description: str
    is_history: bool
    takes_run: bool = False
    takes_earlier: bool = False  # history from before the series begins


class Model(ABC, Generic[Options]):
    name: ClassVar[str]
    summary: ClassVar[str]
    needs: ClassVar[str]
    source: ClassVar[str]
    example: ClassVar[dict[str, Any]]
    forecast_tables: ClassVar[tuple[str, ...]] = ("values",)
    default_horizon: ClassVar[int] = 10
    roles: ClassVar[Mapping[str, Role]] = {}
    preferred_values: ClassVar[tuple[str, ...]] = ()
    looks_ahead: ClassVar[bool] = True  # False for a model that estimates the years that it has data for
    takes_any_values: ClassVar[bool] = False
    charted_parameters: ClassVar[Mapping[tuple[str, str], str]] = {}  # titles, by table and column
    options_type: type[Options]

    def takes(self, keys: Collection[str], values: Collection[str]) -> bool:
        """Whether a series with these columns suits the model."""
        return True

    def default_value(self, table: Table) -> str | None:
        """The value column of a run that names none. None if the model reads several."""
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
        """Refuse what can be known to fail, and fill in the defaults that depend on the data. Quick."""

    @abstractmethod
    def fit(self, data: Data, options: Options, progress: Progress) -> Fit:
        """Estimate, from data and options that passed `check`."""

    @abstractmethod
    def forecast(self, parameters: Tables, options: Options, outlook: Outlook) -> Tables:
        """Forecast from the stored parameters alone."""

    def path_measure(self, options: Options) -> str | None:
        """What `paths` gives, for other runs to use: mortality, fertility or population."""
        return None

    def paths(self, parameters: Tables, options: Options, outlook: Outlook, draws: int) -> Iterator[Floats]:
        """For each step, (key of the first forecast table, draw), with the central path before the draws."""
        raise NotImplementedError

    def observe(self, data: Data, options: Options) -> Tables:
        """What happened, for backtests: by forecast table, its keys and years with the column `actual`.

        Further columns of numbers can serve as weights. A sum may have `membership`, a number that changes when
        its parts do; it is scored only while that stays as it was at the origin.
        """
        return {self.forecast_tables[0]: data.table.beside({"actual": data.table[str(data.value)]})}
