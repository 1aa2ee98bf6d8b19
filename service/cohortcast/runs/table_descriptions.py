"""Say what a run's forecast tables hold, from its request and the descriptions of its inputs."""

from collections.abc import Collection, Mapping
from contextlib import suppress

from cohortcast.core.errors import Invalid
from cohortcast.core.forecast_tables import TableDescription
from cohortcast.core.roles import Role
from cohortcast.core.series import SeriesDescription
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.models.descriptions import Measures
from cohortcast.runs.requests import MAIN_ROLE, named_inputs
from cohortcast.runs.selection import value_column
from cohortcast_schemas import Quantity, RunInput, SeriesInput
from cohortcast_schemas.runs import BaseRunRequest

TableDescriptions = Mapping[str, TableDescription]


def describe_tables(
    request: BaseRunRequest, sources: Mapping[str, SeriesDescription | TableDescriptions]
) -> dict[str, TableDescription]:
    """Describe every table that the model can give. `sources` describes each input's series, or its run's tables."""
    model = CATALOGUE[request.model]
    series = sources[MAIN_ROLE]
    assert isinstance(series, SeriesDescription)
    inputs = {}
    for name, wanted in named_inputs(request).items():
        if name != MAIN_ROLE:
            # The model's check refuses an input that cannot serve. An earlier release may have let it pass.
            with suppress(Invalid):
                inputs[name] = _quantity_of_input(model.roles[name], wanted, sources[name])
    measures = Measures(request.value, series.quantities, series.unit, series.reference_date, inputs)
    return model.describe_tables(measures, request.options)


def table_for_role(role: Role | None, named: str | None, tables: Collection[str]) -> str:
    """Choose which of a run's tables is meant: the one named, the role's usual one, or the first."""
    if named:
        return named
    if role is not None and role.usual_table is not None and role.usual_table in tables:
        return role.usual_table
    return next(iter(tables))


def _quantity_of_input(
    role: Role, wanted: SeriesInput | RunInput, source: SeriesDescription | TableDescriptions
) -> Quantity:
    if isinstance(source, SeriesDescription):
        assert isinstance(wanted, SeriesInput)
        return source.quantities[role.value_column(source.quantities, value_column(source, wanted.value))]
    assert isinstance(wanted, RunInput)
    return source[table_for_role(role, wanted.table, source)].quantity
