"""Writes the warnings that an allocation raises itself, and those that it inherits from earlier runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import counted, listing
from cohortcast.core.flags import naming, notices
from cohortcast.core.notices import notice
from cohortcast.core.tidy import Table
from cohortcast.models.municipal.boundaries import places_in
from cohortcast.revenue.payment_unit import PaymentUnit
from cohortcast.revenue.published_places import PublishedPlaces
from cohortcast.runs.fitted_run import FittedRun
from cohortcast.runs.overlap_guard import OVERLAP, series_overlap_notices
from cohortcast.stats.arrays import Bools
from cohortcast_schemas import AllocationRequest, Notice


def unpaid_notices(places: PublishedPlaces, allocation: Table, year: int) -> list[Notice]:
    """Name the places that are paid nothing, for having no people or no figure, whatever the model."""
    warnings = []
    has_no_people = allocation["population"] == 0
    if has_no_people.any():
        message = (
            f"Places with no people in {year} are paid nothing. Check that no estimate was mistyped as 0; if one "
            "was, correct it or override the figure."
        )
        warnings.append(notice("no_population", message + naming(allocation, has_no_people)))

    everyone = places.keys
    key = everyone.keys[0]
    has_no_figure = ~everyone.matches({key: list(allocation["place"])})
    if has_no_figure.any():
        message = f"Places with no figure for {year}, as before their first census, have no row and are paid nothing."
        warnings.append(notice("not_estimated", message + naming(replace(everyone, keys=(key,)), has_no_figure)))
    return warnings


def claim_notices(allocation: Table, year: int) -> list[Notice]:
    """Name the places that have people, but none whom `age_weights` count."""
    if "claim" not in allocation:
        return []
    has_no_claim = (allocation["claim"] == 0) & (allocation["population"] > 0)
    if not has_no_claim.any():
        return []
    message = f"Places with nobody of the weighted ages in {year} are paid only what a base amount or a floor gives."
    return [notice("no_claim", message + naming(allocation, has_no_claim))]


def rounding_notices(allocation: Table, is_rounded_to_nothing: Bools, unit: PaymentUnit) -> list[Notice]:
    """Name the places that have a claim, and are paid nothing because it is less than one unit."""
    if not is_rounded_to_nothing.any():
        return []
    message = (
        f"Some places' parts are under {unit.money(1)}, and were rounded to nothing. A floor of that amount would "
        "pay each place, if the pool allows it."
    )
    return [notice("rounded_to_nothing", message + naming(allocation, is_rounded_to_nothing))]


def previous_amount_notices(places: PublishedPlaces, allocation: Table, request: AllocationRequest) -> list[Notice]:
    """Name the places for which a floor or a cap on the previous amount may not do what was meant."""
    previous = request.rules.previous
    if not previous:
        return []
    paid_before = {code for code, amount in previous.items() if amount}
    with_people = set(allocation["place"][allocation["population"] > 0])
    year_before = np.max(places.years[places.years < request.year], initial=0)
    redrawn = places_in([change for change in places.changes if year_before < change.year <= request.year])
    return [
        *_about_places(
            "no_previous_amount", with_people - paid_before, "with no previous amount, or 0, which no ratio binds"
        ),
        *_about_places(
            "previous_not_used",
            paid_before - with_people,
            "with a previous amount and no people in this edition; add it to any successor's, or it binds nobody",
        ),
        *_about_places(
            "previous_boundaries",
            redrawn & paid_before & with_people,
            "with new boundaries this year; the previous amounts were taken as given, so restate them if need be",
        ),
    ]


def figure_notices(places: PublishedPlaces) -> list[Notice]:
    """Warn if the figures are not known to be persons, or were not drawn together."""
    warnings = []
    request = places.request
    if places.quantity.kind != "persons":
        source = f"the column {request.value}" if request.value else f"the table {places.name}"
        warnings.append(notice("not_population", f"The figures are those of {source}, and were taken as persons."))
    if not places.forecaster.has_joint_paths(places.name):
        message = f"{request.model} has no joint draws, so the intervals take the places' errors as independent."
        warnings.append(notice("independent_draws", message))
    return warnings


def borrowed_age_notices(places: PublishedPlaces) -> list[Notice]:
    """Name the places whose ages are a guess, since only an override gave them people."""
    return notices({"ages_borrowed": np.asarray(places.borrows_ages.any(axis=1))}, places.keys)


def series_to_search(run: FittedRun, places: PublishedPlaces) -> Data | None:
    """Read the series for `with_overlaps`. One by age is large, and its run has always searched it."""
    return None if places.is_by_age else run.data


def with_overlaps(warnings: list[Notice], places: PublishedPlaces, fitted_to: Data | None) -> list[Notice]:
    """Add the warning of places that overlap, if the run made no sums or is older than that warning."""
    if fitted_to is None or any(warning.code == OVERLAP for warning in warnings):
        return warnings
    return warnings + series_overlap_notices(fitted_to, places.table.keys)


def inherited_notices(warnings: Sequence[Notice], run_name: str) -> list[Notice]:
    """Restate the warnings of an earlier run on whose figures the published one rests, saying whose they are.

    That it had no intervals says nothing of the published figures' own.
    """
    return [
        Notice(code=warning.code, message=f"From the earlier run {run_name}: {warning.message}")
        for warning in warnings
        if warning.code != "no_intervals"
    ]


def _about_places(code: str, place_codes: set[str], description: str) -> list[Notice]:
    if not place_codes:
        return []
    return [notice(code, f"{counted(len(place_codes), 'place')} {description}: {listing(sorted(place_codes))}.")]
