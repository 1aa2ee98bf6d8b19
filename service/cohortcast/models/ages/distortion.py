"""Tell when the stand-ins for zeros would distort a population's rates, and do without them."""

import numpy as np

from cohortcast.core.errors import Invalid
from cohortcast.models.ages.measures import Measure
from cohortcast.models.ages.sparse_counts import steadied_rates
from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.life_table import LifeTables

# How far stand-ins may move life expectancy, or the TFR, as a share of it; and times that, with a warning.
NEGLIGIBLE = {"mortality": 0.0025, "fertility": 0.01}
TOLERABLE = 4
# In events. Mortality strays some 3% from its trend; fertility has no trend to return to.
YEAR_PRIOR = {"mortality": 1000.0, "fertility": 1.0}
EVENT_NAMES = {"mortality": "deaths", "fertility": "births"}
EXPLANATION = (
    "Many cells have no {events}, so each rate was drawn towards those of nearby ages and years, the more the fewer "
    "it rests on. The age pattern and its trend are rough; a larger area would give surer ones."
)
FOR_BIRTHS = " The intervals of the rates and the mean age leave out chance, so observed ones will stray further."


def distortion(measure: Measure, repaired: Floats, observed: Floats, starts: Ints, widths: Ints) -> float:
    """As a multiple of what is negligible. Both arrays are rates, and differ in the zeros."""
    if measure == "proportion":
        return 0.0
    own, seen = (
        (LifeTables(starts).expectancy(rates)[0] if measure == "mortality" else widths @ rates).sum()
        for rates in (repaired, observed)
    )
    return float(divide(abs(own - seen), np.array(NEGLIGIBLE[measure] * seen), 0.0))


def tolerated(measure: Measure, size: float) -> str:
    """What to say of a distortion where there are no counts to mend it with."""
    effect = "lower life expectancy" if measure == "mortality" else "raise the TFR"
    message = (
        f"So many rates are 0 that the stand-ins for their logs {effect} by {size * NEGLIGIBLE[measure]:.1%}. Give "
        f"{EVENT_NAMES[measure]} with exposure, which can be smoothed, or use wider age groups."
    )
    if size > TOLERABLE:
        raise Invalid("too_many_zeros", message)
    return message


def steadied(measure: Measure, events: Floats, exposure: Floats, starts: Ints) -> tuple[Floats, str]:
    """The log rates, and what was done."""
    known = (exposure > 0) & ~np.isnan(events)
    rates = steadied_rates(np.where(known, events, 0.0), np.where(known, exposure, 0.0), starts, YEAR_PRIOR[measure])
    return np.log(rates), EXPLANATION.format(events=EVENT_NAMES[measure]) + (
        FOR_BIRTHS if measure == "fertility" else ""
    )
