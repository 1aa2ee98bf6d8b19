"""Chooses where to look for a run's unusual years, by what its model forecasts."""

from dataclasses import replace
from typing import Any

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.quantities import UNKNOWN
from cohortcast.core.tidy import YEAR
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.measures import Measure
from cohortcast.models.ages.rates import Rates
from cohortcast.models.base import Model
from cohortcast.models.municipal.by_age.cells import read_cells
from cohortcast.models.municipal.by_age.model import MunicipalCohort
from cohortcast.models.municipal.places import read_places
from cohortcast.models.municipal.pooled import MunicipalPooled
from cohortcast.models.municipal.pooling.growth import LONGEST_WINDOW, find_seams
from cohortcast.runs.unusual_years.by_age import in_death_rates, in_fertility
from cohortcast.runs.unusual_years.panels import in_panel
from cohortcast.runs.unusual_years.signals import Finding
from cohortcast_schemas import CohortComponentOptions, MunicipalCohortOptions, Quantity
from cohortcast_schemas.options.base import ModelOptions


def find_unusual_years(model: Model[Any, Any], data: Data, options: ModelOptions) -> list[Finding]:
    """Look for pulses and steps in data and options that passed the model's check. No intervention has a say in it."""
    if isinstance(options, MunicipalCohortOptions):
        totals = read_cells(data, in_five_year_groups=False).totals(data)
        data = replace(totals, inputs={}).taken_as("persons")
    first_year = _first_year_learnt_from(model, data, options)
    findings = [finding for finding in _search(model, data, options) if finding.years[0] > first_year]
    return _not_seams(findings, model, data, options)


def _first_year_learnt_from(model: Model[Any, Any], data: Data, options: ModelOptions) -> int:
    """Give the start of the model's window, where it has one. Nothing before it bears on the forecast."""
    if isinstance(options, CohortComponentOptions):
        return int(data.table[YEAR].max()) - options.migration_window
    if isinstance(model, MunicipalPooled | MunicipalCohort):
        timeline = Timeline.of(data.table[YEAR])
        return timeline.last_year - LONGEST_WINDOW * timeline.step
    return int(data.table[YEAR].min())


def _not_seams(findings: list[Finding], model: Model[Any, Any], data: Data, options: ModelOptions) -> list[Finding]:
    """Drop the years that the model sets aside unasked, and reports as `census_seam`."""
    finds_seams = isinstance(model, MunicipalPooled) or getattr(options, "method", None) == "shares"
    if not findings or not finds_seams:
        return findings
    panel = read_places(data).panel
    recent = panel.values[:, -LONGEST_WINDOW - 1 :]
    is_seam = find_seams(np.diff(np.log(np.where(recent > 0, recent, np.nan))))
    seams = panel.timeline.years[-len(is_seam) :][is_seam]
    return [finding for finding in findings if finding.years[0] not in seams]


def _search(model: Model[Any, Any], data: Data, options: ModelOptions) -> list[Finding]:
    tables = model.forecast_tables
    if "tfr" in tables:
        return in_fertility(_rates(model, data, options, "fertility"))
    if "life_expectancy" in tables and getattr(options, "transform", "log") == "log":
        return in_death_rates(_rates(model, data, options, "mortality"))
    if isinstance(options, CohortComponentOptions):
        if options.migration != "residual":
            return []  # nothing is then learnt from the population's history
        people = Quantity(kind="persons", scale=data.quantity.scale)
        return in_panel(model.observe(data, options)["total"], "actual", people, "the population")
    if tables[0] in ("rates", "shares"):
        return in_panel(model.observe(data, options)[tables[0]], "actual", UNKNOWN, f"the {tables[0]}")

    quantity = data.quantity
    if quantity.kind == "unknown" and "places" in tables:
        quantity = quantity.model_copy(update={"kind": "count"})
    return in_panel(data.table, data.column, quantity, data.column)


def _rates(model: Model[Any, Any], data: Data, options: ModelOptions, measure: Measure) -> Rates:
    """Read the rates at the ages that the model fits."""
    rates = Rates.read(data, measure, per=getattr(options, "per", None), exposure=model.roles.get("exposure"))
    ages = getattr(options, "ages", None)
    if ages is None:
        return rates
    return rates.between(ages, measure, pool=getattr(options, "older_ages", None) == "pool")
