"""Warns where a projection would hold an unusual year's rates for ever, as those of a pandemic."""

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.keyed_tables import NO_KEYS, by_year, crossed, with_ages
from cohortcast.core.notices import notice
from cohortcast.core.roles import Role
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.models.cohort.base_population import BasePopulation
from cohortcast.models.cohort.held_rates import is_held, pulses_that_fade
from cohortcast.models.cohort.rate_checks import read_schedules
from cohortcast.models.cohort.roles import FERTILITY, MORTALITY
from cohortcast.models.cohort.schedules import Schedule
from cohortcast.runs.forecaster import UpstreamTable
from cohortcast.runs.unusual_years.search import find_unusual_years
from cohortcast.stats.arrays import divide
from cohortcast.stats.shocks import FEWEST_CHANGES
from cohortcast_schemas import CohortComponentOptions, Intervention, Notice, Quantity
from cohortcast_schemas.options.base import ModelOptions

# The model whose search suits each input, and whose run can take the series' place.
FORECASTING_MODELS = {MORTALITY.name: "mortality", FERTILITY.name: "fertility"}


def held_shock_notices(data: Data, options: ModelOptions) -> list[Notice]:
    """Search the series whose last rates a projection holds. Its options must have passed the model's check."""
    if not isinstance(options, CohortComponentOptions):
        return []
    warnings = [warning for name in FORECASTING_MODELS for warning in _whole_step_notices(name, data.inputs[name])]
    if not any(is_held(data.inputs[name]) for name in FORECASTING_MODELS):
        return warnings
    schedules = read_schedules(data, BasePopulation.of(data), interventions=[])

    for role, schedule in ((MORTALITY, schedules.mortality), (FERTILITY, schedules.fertility)):
        given = data.inputs[role.name]
        if is_held(given):
            fading = pulses_that_fade(schedule, given, options.named_interventions)
            warnings += _notices_of(role, schedule, held_year=int(schedule.years[-1 - len(fading)]))
    return warnings


def _whole_step_notices(name: str, given: Data) -> list[Notice]:
    """Warn of a run that ends in a pulse and steps by several years, since each year's rates stand until its next."""
    run = given.upstream
    if not isinstance(run, UpstreamTable) or run.data.period_years:
        return []
    last_year = run.timeline.last_year
    step = run.timeline.step
    if step == 1 or Intervention(year=last_year, kind="pulse") not in run.forecaster.options.named_interventions:
        return []
    message = (
        f"The {name} run goes in steps of {step} years, so the unusual rates of {last_year} stand for every year to "
        f"{last_year + step - 1}, and do not fade until then. If they are of that one year, fit the run to yearly data."
    )
    return [notice("intervention_unused", message)]


def _notices_of(role: Role, schedule: Schedule, held_year: int) -> list[Notice]:
    if len(schedule.years) <= FEWEST_CHANGES:
        return []
    model = CATALOGUE[FORECASTING_MODELS[role.name]]
    try:
        findings = find_unusual_years(model, _as_series(role, schedule), ModelOptions())
    except Invalid:
        return []  # rates that such a model refuses may still be held
    pulse = next((each for each in findings if each.kind == "pulse" and held_year in each.years), None)
    if pulse is None:
        return []
    message = (
        f"The {role.name} of {held_year} is held for ever, but that year looks unusual ({pulse.evidence}). To "
        f"let it pass, fit the model {model.name} to that series, and give that run as the input. "
        'Or add ordinary rates for a later year, and give the input "future": true.'
    )
    return [notice("unusual_years", message)]


def _as_series(role: Role, schedule: Schedule) -> Data:
    """Offer the projected population's own rates as a series."""
    rates = schedule.rates
    labels = schedule.groups.labels
    if schedule.is_person_years:
        # The share of those alive who are lost from one closed group to the next stands for a death rate.
        widths = schedule.groups.widths[:-1, np.newaxis]
        alive = rates[:, :-1] / widths
        rates = (1 - divide(alive[:, 1:], alive[:, :-1])).clip(0) / widths[:-1]
        labels = labels[:-2]
    keys = with_ages(crossed(NO_KEYS, "sex", schedule.sexes), labels)
    table = by_year(keys, schedule.years, {"rate": rates.reshape(len(keys), -1)})
    return Data(table, "rate", {"rate": Quantity(kind="rate", subject=role.subject)})
