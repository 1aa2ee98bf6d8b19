"""Settles a run's interventions, and warns of unusual years that it does not name."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.notices import notice
from cohortcast.core.tidy import YEAR
from cohortcast.core.timeline import Timeline
from cohortcast.models.base import Model
from cohortcast.runs.unusual_years.search import find_unusual_years
from cohortcast.runs.unusual_years.signals import Finding
from cohortcast.stats.shocks import FEWEST_STEPS
from cohortcast_schemas import ArimaOptions, Intervention, Notice
from cohortcast_schemas.options.assumptions import MOST_INTERVENTIONS
from cohortcast_schemas.options.base import ModelOptions

MOST_DESCRIBED = 4  # Chosen: a message gives the evidence for the latest so many, and the list has all
GUESSES = {
    "pulse": (
        "The data cannot yet tell a pulse, which passes, from a step, which lasts. A pulse was taken, as for all but "
        "a stock of people; if the change will last, name its first year as a step."
    ),
    "step": (
        "The data cannot yet tell a step, which lasts, from a pulse, which passes. A step was taken, as for any stock "
        "of people; if the change will pass, name that year as a pulse."
    ),
}


class Settled(NamedTuple):
    options: ModelOptions  # checked, with every default filled in
    warnings: list[Notice]


class _Extended(NamedTuple):
    """Options with as many findings added as the model takes."""

    options: ModelOptions  # checked
    added: list[Finding]
    left_out: list[Finding]
    obstacle: str  # why some were left out


def checked_options(model: Model[Any, Any], data: Data, options: ModelOptions) -> Settled:
    """Check a model's options against its data. A model never sees `"auto"`, but the list that stands for it."""
    if not hasattr(options, "interventions"):
        return Settled(model.check(data, options), [])
    if is_automatic(options):
        plain = model.check(data, with_interventions(options, []))
        settled = with_findings(model, data, options, find_unusual_years(model, data, plain))
        return Settled(settled.options, [*settled.warnings, *_unsearched_notices(data)])

    require_years_of_history(options, Timeline.of(data.table[YEAR]))
    checked = model.check(data, options)
    findings = _not_named(find_unusual_years(model, data, checked), options)
    if not findings:
        return Settled(checked, [])
    warnings = [_unusual_years_notice(_extended(model, data, options, findings), options)]
    if model.takes_any_values:
        warnings += _last_year_notices(findings[-1], data)
    return Settled(checked, warnings)


def with_findings(model: Model[Any, Any], data: Data, options: ModelOptions, findings: list[Finding]) -> Settled:
    """Put what was found in the place of `"auto"`, check the options, and say what was done."""
    options = with_interventions(options, [])
    extended = _extended(model, data, options, _not_named(findings, options))
    warnings = []
    if extended.added:
        message = (
            f"{_in_words(extended.added)} These years were kept out of the trend and the intervals, as by "
            f"{_to_paste(extended.options)}. To change that, give your own list."
        )
        warnings.append(notice("interventions_applied", message))
    if extended.left_out:
        warnings.append(notice("intervention_unused", _left_out_in_words(extended)))
    return Settled(extended.options, warnings)


def is_automatic(options: ModelOptions) -> bool:
    """Tell whether the options leave the interventions to be found."""
    return getattr(options, "interventions", None) == "auto"


def with_interventions(options: ModelOptions, interventions: Iterable[Intervention]) -> ModelOptions:
    """Give the same options with these interventions."""
    return options.model_copy(update={"interventions": list(interventions)})


def require_years_of_history(options: ModelOptions, timeline: Timeline) -> None:
    """Refuse an intervention that falls on no step of the history. `arima` has a rule of its own."""
    if isinstance(options, ArimaOptions):
        return
    for named in options.named_interventions:
        if named.year not in timeline.years:
            raise outside_history(named, timeline)


def outside_history(named: Intervention, timeline: Timeline) -> Invalid:
    """Make the refusal of an intervention that falls on no step of the history."""
    if named.year > timeline.last_year:
        remedy = "Remove it, or raise to_year if the series has that year."
    elif named.year < timeline.first_year:
        remedy = "Remove it, or lower from_year if the series has that year."
    else:
        later = timeline.years[timeline.years > named.year][0]
        remedy = f"Move it to the year whose figures show it, {later - timeline.step} or {later}."
    return Invalid(
        "intervention_outside",
        f"The {named.kind} in {named.year} is not one of the years used ({timeline.first_year} to "
        f"{timeline.last_year}, in steps of {timeline.step}). {remedy}",
    )


def _unsearched_notices(data: Data) -> list[Notice]:
    """Say that `"auto"` had too few years, since finding nothing would otherwise pass for a clean bill."""
    found = len(np.unique(data.table[YEAR][~np.isnan(data.table[data.column])]))
    if found >= FEWEST_STEPS:
        return []
    message = (
        f'"auto" needs {FEWEST_STEPS} years to tell which are unusual, and the series has {found}, so all were fitted '
        "as ordinary ones. Add earlier years, or name any that you know to be unusual under `interventions`."
    )
    return [notice("too_short_to_search", message)]


def _not_named(findings: list[Finding], options: ModelOptions) -> list[Finding]:
    """Drop the years that the user has judged. A step at the start of a shock speaks for all its years."""
    named = {each.year for each in options.named_interventions} | set(getattr(options, "indicator_years", ()))
    steps = {each.year for each in options.named_interventions if each.kind == "step"}
    remaining = []
    for finding in findings:
        years = [year for year in finding.years if year not in named]
        if years and finding.years[0] not in steps:
            remaining.append(replace(finding, years=years, is_whole=years == finding.years))
    return remaining


def _extended(model: Model[Any, Any], data: Data, options: ModelOptions, findings: list[Finding]) -> _Extended:
    """Add the findings to the options. If the model cannot take all, the latest come first, since they matter most."""
    try:
        return _Extended(_checked_with(model, data, options, findings), findings, left_out=[], obstacle="")
    except Invalid as refusal:
        obstacle = refusal.detail

    checked = model.check(data, options)
    added: list[Finding] = []
    left_out: list[Finding] = []
    for finding in reversed(findings):
        try:
            checked = _checked_with(model, data, options, [finding, *added])
        except Invalid:
            left_out.insert(0, finding)
        else:
            added.insert(0, finding)
    return _Extended(checked, added, left_out, obstacle)


def _checked_with(model: Model[Any, Any], data: Data, options: ModelOptions, findings: list[Finding]) -> ModelOptions:
    found = [each for finding in findings for each in finding.interventions]
    interventions = sorted([*options.named_interventions, *found], key=lambda each: each.year)
    if len(interventions) > MOST_INTERVENTIONS:
        raise Invalid("unsuitable_options", f"A run takes up to {MOST_INTERVENTIONS}. Start later, with from_year.")
    checked: ModelOptions = model.check(data, with_interventions(options, interventions))
    return checked


def _unusual_years_notice(extended: _Extended, options: ModelOptions) -> Notice:
    if not extended.added:
        # Once the user has pasted all that fits, no list is left to offer.
        code = "intervention_unused" if options.named_interventions else "unusual_years"
        return notice(code, _left_out_in_words(extended))
    message = (
        f"{_in_words(extended.added)} These years were fitted as ordinary ones. To keep them out of the trend and the "
        f"intervals, set the option {_to_paste(extended.options)}."
    )
    if extended.left_out:
        message += f" {_left_out_in_words(extended)}"
    return notice("unusual_years", message)


def _left_out_in_words(extended: _Extended) -> str:
    years = listing(year for finding in extended.left_out for year in finding.years)
    return (
        f"These years look unusual, but were fitted as ordinary ones, since the model cannot set them aside: {years}. "
        f"{extended.obstacle}"
    )


def _last_year_notices(latest: Finding, data: Data) -> list[Notice]:
    """Warn of a shock in the last year alone. The year before is then ordinary, so it is safe to step back."""
    last_year = int(data.table[YEAR].max())
    if latest.years != [last_year] or not latest.is_whole:
        return []
    message = (
        f"The last year, {last_year}, is an outlier ({latest.evidence}), and the forecast goes on from there. If that "
        "year is incomplete, set to_year before it. Otherwise name it under `interventions`: as a pulse if it will "
        "pass, or as a step if it will last."
    )
    return [notice("last_year_outlier", message)]


def _in_words(findings: Sequence[Finding]) -> str:
    """Describe the latest findings, a sentence each."""
    sentences = []
    earlier = [year for finding in findings[:-MOST_DESCRIBED] for year in finding.years]
    if earlier:
        sentences.append(f"Unusual years lie as far back as {earlier[0]}.")
    for finding in findings[-MOST_DESCRIBED:]:
        if len(finding.years) == 1:
            sentences.append(f"{finding.years[0]} looks like a {finding.kind} ({finding.evidence}).")
        else:
            sentences.append(f"{listing(finding.years)} look like pulses ({finding.evidence}).")
    if findings[-1].is_open:
        sentences.append(GUESSES[findings[-1].kind])
    return " ".join(sentences)


def _to_paste(options: ModelOptions) -> str:
    return '"interventions": ' + json.dumps([each.model_dump() for each in options.named_interventions])
