"""The standard pattern of the Brass model: the data's mean, Brass's general one, or an uploaded one."""

import numpy as np

from cohortcast.core.ages import first_ages
from cohortcast.core.data import Data
from cohortcast.core.errors import listing
from cohortcast.models.ages.alignment import mismatch, rows_for_key, value_column
from cohortcast.models.ages.surfaces import Surface
from cohortcast.stats import brass
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.life_table import LifeTables
from cohortcast.stats.transforms import TRANSFORMS
from cohortcast_schemas import BrassOptions

ROLE = "standard"
SURVIVOR_COLUMNS = ("lx", "ls", "survivors")
HIGHEST_CHANCE = 0.999  # of dying in a closed group, so that the logit of its survivors is finite


def survivorship_logits(life: LifeTables, rates: Floats) -> Floats:
    """At the start of every group but the first."""
    return brass.logit_of(np.cumsum(np.log1p(-np.minimum(life.dying(rates).probability, HIGHEST_CHANCE)), axis=0))


def standard_logits(data: Data, surface: Surface, options: BrassOptions) -> Floats:
    """For mortality, of those who survive from the first age to each later one."""
    mortality, starts = options.transform == "log", surface.starts
    if options.standard == "mean":
        values = surface.values[:, surface.has_data]
        return np.asarray(
            (survivorship_logits(surface.life_tables, np.exp(values)) if mortality else values).mean(axis=1)
        )
    if options.standard == "general":
        log_survivors = brass.general_log_survivors(starts)
        return brass.logit_of(log_survivors[1:] - log_survivors[0])

    uploaded = data.inputs[ROLE]
    column = value_column(uploaded, ROLE, (*SURVIVOR_COLUMNS, "rate", "mx"))
    ages, values = _pattern(uploaded, column, surface)
    if mortality and column in SURVIVOR_COLUMNS and 0 not in ages and np.nanmax(values) <= 1:
        ages, values = np.append(0, ages), np.append(1.0, values)
    extra = np.setdiff1d(ages[(ages > starts[0]) & (ages < starts[-1])], surface.groups.starts)
    if len(extra) and column not in SURVIVOR_COLUMNS:
        mismatch(ROLE, f"it has the further ages {listing(extra)}")
    if len(absent := np.setdiff1d(starts, ages[values > 0])):
        mismatch(ROLE, f"it has no value above 0 at the age {listing(absent)}")
    values = values[np.searchsorted(ages, starts)]
    if not mortality:
        if (values / (options.per or 1) >= 1).any():
            mismatch(ROLE, "its proportions must lie between 0 and 1")
        return TRANSFORMS["logit"].forward(values / (options.per or 1))
    if column not in SURVIVOR_COLUMNS:
        if np.median(values / (options.per or 1)) > 1:
            mismatch(ROLE, "its death rates must be in the series' unit")
        return survivorship_logits(surface.life_tables, values / (options.per or 1))
    if (np.diff(values) >= 0).any():
        mismatch(ROLE, "its survivors must fall from each age to the next")
    return brass.logit_of(np.log(values[1:] / values[0]))


def _pattern(uploaded: Data, column: str, surface: Surface) -> tuple[Ints, Floats]:
    table = rows_for_key(uploaded, ROLE, surface.key)
    if "age" not in table.keys or len(set(table["age"])) < len(table):
        mismatch(ROLE, f"it needs one row for each age of {surface.key.describe_key(0)}, in a single year")
    return first_ages(table["age"]), table[column]
