"""The typical error of a cell and of a total, by its size and the years ahead. This is equation 9."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import special

from cohortcast.core.fits import Record, Texts
from cohortcast.core.tidy import texts
from cohortcast.models.municipal.by_age.cohorts import USUAL_PERIOD
from cohortcast.models.municipal.by_age.history import History
from cohortcast.models.municipal.by_age.projection import Projector
from cohortcast.stats.arrays import Bools, Floats, Ints


class _Usual(NamedTuple):
    ages: str
    first_age: int
    chance: float  # a
    common: float  # b
    power: float  # p


# Tuned: benchmarks.places_by_age, as are the next six.
USUAL_LAWS = (
    _Usual("0-4", 0, chance=1.4, common=0.086, power=0.5),
    _Usual("5-14", 5, chance=0.33, common=0.031, power=1.15),
    _Usual("15-39", 15, chance=0.8, common=0.039, power=0.7),
    _Usual("40-64", 40, chance=0.32, common=0.018, power=0.85),
    _Usual("65-79", 65, chance=0.27, common=0.013, power=0.85),
    _Usual("80+", 80, chance=0.34, common=0.024, power=0.8),
    _Usual("total", -1, chance=1.8, common=0.022, power=0.85),
)
TYPICAL_ERRORS_IN_80 = 1.6  # half the width of an 80% interval
DEGREES_OF_FREEDOM = 5.0  # under which that of a 95% interval is 2.8
EARLY_POWER = 0.5  # p within the first five years, for a cell
OWN_WEIGHT = 0.65  # of the law that is fitted to the history, against the usual one
YEARS_TESTED = 25  # the history's own origins go back so far
PULL_TO_USUAL = 1e-3  # settles a or b where the places' sizes cannot tell them apart

TOTAL = len(USUAL_LAWS) - 1  # the row of a place's total
STAND_IN_PERSONS = 0.5  # Chosen: added to every forecast, so that an empty cell has an error too
SIZE_CLASSES_PER_LOG = 2  # Chosen: errors are averaged in classes of size, which makes the fit quick
WIDEST_SEARCH = 6.0  # Chosen: in logs, around the usual a and b


class PastForecast(NamedTuple):
    """Holds a forecast from one of the history's own origins."""

    position: int  # of the year that it is for
    is_scored: Bools  # (place,)
    people: Floats  # (place, sex, age)


@dataclass(frozen=True, kw_only=True)
class ErrorLaw(Record):
    """Holds a row for each range of ages, and a last one for the total."""

    ages: Texts
    first_age: Ints
    usual_chance: Floats
    usual_common: Floats
    own_chance: Floats  # this and the next are fitted to the history, or else the usual ones
    own_common: Floats
    power: Floats
    origins: int  # how many the history has

    def rows_of(self, starts: Ints) -> Ints:
        """Find the row that serves each age."""
        return np.asarray(np.searchsorted(self.first_age[:TOTAL], starts, side="right") - 1)

    def scale_of_cells(self, persons: Floats, starts: Ints, years_ahead: Floats) -> Floats:
        """Give the errors' scale in persons, for cells (..., age, step) and years that broadcast to those."""
        rows = self.rows_of(starts)[:, np.newaxis]
        fives = years_ahead / USUAL_PERIOD
        common_growth = fives ** np.where(fives < 1, EARLY_POWER, self.power[rows])
        return self._scale(persons, rows, chance_growth=np.sqrt(fives), common_growth=common_growth)

    def scale_of_totals(self, persons: Floats, years_ahead: Floats) -> Floats:
        """Give the same for the places' totals. What is chance in those lasts, as when a firm comes or goes."""
        growth = (years_ahead / USUAL_PERIOD) ** self.power[TOTAL]
        return self._scale(persons, np.array(TOTAL), chance_growth=growth, common_growth=growth)

    def share_of_chance(self, persons: Floats, rows: Ints) -> Floats:
        """Give the part of the variance that shrinks with size, and so is a cell's or a place's alone."""
        chance = (self.usual_chance + self.own_chance)[rows] / (persons + STAND_IN_PERSONS)
        return np.asarray(chance / (chance + (self.usual_common**2 + self.own_common**2)[rows]))

    def _scale(self, persons: Floats, rows: Ints, *, chance_growth: Floats, common_growth: Floats) -> Floats:
        """Blend the two laws' typical errors, and turn that into the scale of Student's t."""
        size = persons + STAND_IN_PERSONS

        def typical(chance: Floats, common: Floats) -> Floats:
            return np.sqrt(chance[rows] * chance_growth**2 / size + (common[rows] * common_growth) ** 2)

        usual = typical(self.usual_chance, self.usual_common)
        own = typical(self.own_chance, self.own_common)
        half_width_80 = TYPICAL_ERRORS_IN_80 * size * (usual + OWN_WEIGHT * (own - usual))
        return np.asarray(half_width_80 / special.stdtrit(DEGREES_OF_FREEDOM, 0.9))


def tested_years(history: History) -> int:
    """Give the years ahead at which the method is tested on its own history: five, or the periods nearest to that."""
    period = history.cohorts.period
    return period * max(1, round(USUAL_PERIOD / period))


def past_forecasts(history: History, method: str) -> list[PastForecast]:
    """Fit the method at earlier origins, whose forecasts do not overlap. Those across a break are left out."""
    step = int(history.years[1] - history.years[0])
    steps_ahead = tested_years(history) // step
    last = len(history.years) - 1
    has_people = history.totals > 0
    forecasts = []
    for end in range(last, max(last - YEARS_TESTED // step, steps_ahead + history.period_steps - 1), -steps_ahead):
        origin = end - steps_ahead
        known = history.until(origin)
        is_scored = has_people[:, origin] & has_people[:, end]
        if is_scored.any() and len(known.period_ends()) and not history.is_break[origin + 1 : end + 1].any():
            people = next(islice(Projector.fit(known, method).steps(), steps_ahead - 1, None))
            forecasts.append(PastForecast(position=end, is_scored=is_scored, people=people))
    return forecasts


def fit_error_law(history: History, forecasts: list[PastForecast]) -> ErrorLaw:
    """Fit a and b to the past forecasts' errors, for each range of ages and for the totals."""
    ages, first_age, chance, common, power = zip(*USUAL_LAWS, strict=True)
    law = ErrorLaw(
        ages=texts(ages),
        first_age=np.array(first_age),
        usual_chance=np.array(chance),
        usual_common=np.array(common),
        own_chance=np.array(chance),
        own_common=np.array(common),
        power=np.array(power),
        origins=len(forecasts),
    )
    if not forecasts:
        return law

    forecast = history.scale * np.concatenate([past.people[past.is_scored] for past in forecasts])
    actual = history.scale * np.concatenate([history.people[past.is_scored, ..., past.position] for past in forecasts])
    rows = law.rows_of(history.cohorts.starts)
    fives = tested_years(history) / USUAL_PERIOD
    fitted = []
    for row, usual in enumerate(USUAL_LAWS):
        growth = fives**usual.power
        if row == TOTAL:
            fitted.append(
                _fit_one(forecast.sum(axis=(1, 2)), actual.sum(axis=(1, 2)), usual, np.array([growth**2, growth]))
            )
        else:
            of_ages = rows == row
            fitted.append(
                _fit_one(forecast[..., of_ages].ravel(), actual[..., of_ages].ravel(), usual, np.array([fives, growth]))
            )
    own_chance, own_common = np.array(fitted).T
    return replace(law, own_chance=own_chance, own_common=own_common)


def _fit_one(forecast: Floats, actual: Floats, usual: _Usual, growth: Floats) -> Floats:
    """Find the a and b under which the absolute errors are most likely, if each is exponential.

    `growth` has the factors by which a and b have grown, at the years ahead that were tested.
    """
    from scipy import optimize  # slow to import

    start = np.log([usual.chance, usual.common])
    if not len(forecast):
        return np.asarray(np.exp(start))
    size = forecast + STAND_IN_PERSONS
    _, classes, counts = np.unique(
        np.floor(SIZE_CLASSES_PER_LOG * np.log(size)), return_inverse=True, return_counts=True
    )
    mean_size = np.bincount(classes, size) / counts
    mean_error = np.bincount(classes, np.abs(actual - forecast) / size) / counts

    def deviance(logs: Floats) -> float:
        chance, common = np.exp(logs) * growth
        typical = np.sqrt(chance / mean_size + common**2)
        pull = PULL_TO_USUAL * ((logs - start) ** 2).sum()
        return float(np.average(np.log(typical) + mean_error / typical, weights=counts) + pull)

    bounds = [(value - WIDEST_SEARCH, value + WIDEST_SEARCH) for value in start]
    return np.asarray(np.exp(optimize.minimize(deviance, start, method="L-BFGS-B", bounds=bounds).x))
