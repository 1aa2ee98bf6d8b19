"""The cells of one population that enter the likelihood, and the likelihood itself.

Under the link `log`, deaths D are Poisson with the mean E m, where E is the exposure. Under `logit` they are binomial
out of E + D / 2, with the probability q.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from cohortcast.models.ages.repairs import STAND_IN_DEATHS
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.mortality.age_period_cohort.structures import STRUCTURES
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast_schemas import AgePeriodCohortOptions


def fitted_age_count(surface: Surface, options: AgePeriodCohortOptions) -> int:
    """Count the groups that are fitted: all but a last one that is open, or that lies above `ages`."""
    assert options.ages is not None
    groups = surface.groups
    has_older_group = groups.is_open or groups.starts[-1] > options.ages[1]
    return len(groups) - int(has_older_group)


@dataclass(frozen=True, kw_only=True)
class Cells:
    """The cells that have weight. `has_weight` is (age, year), and the other matrices' cells are listed by it."""

    link: str
    ages: Ints
    years: Ints
    has_weight: Bools
    deaths: Floats  # (cell,)
    at_risk: Floats  # (cell,): E, or E + D / 2
    years_without_deaths: Ints  # these have no weight, since their effects would be infinite
    cohorts_without_deaths: Ints  # likewise

    @classmethod
    def of(cls, surface: Surface, options: AgePeriodCohortOptions) -> Self:
        """Leave out the missing cells, the edge cohorts, and any year or cohort whose effect no deaths pin down."""
        assert surface.counts is not None
        structure = STRUCTURES[options.structure]
        age_count = fitted_age_count(surface, options)
        ages = surface.starts[:age_count]
        deaths = surface.counts.deaths[:age_count]
        exposure = surface.counts.exposure[:age_count]
        born = surface.years - ages[:, np.newaxis]
        is_inside = (born >= born.min() + options.edge_cohorts) & (born <= born.max() - options.edge_cohorts)
        has_weight = is_inside & (exposure > 0)

        ages_with_deaths = (has_weight & (deaths > 0)).sum(axis=0)
        is_bare_year = has_weight.any(axis=0) & (ages_with_deaths < structure.indexes)
        has_weight &= ~is_bare_year
        bare_cohorts = np.array([], dtype=np.int64)
        if structure.has_cohort_effect:
            bare_cohorts = np.setdiff1d(born[has_weight], born[has_weight & (deaths > 0)])
            has_weight &= ~np.isin(born, bare_cohorts)

        at_risk = exposure if options.link == "log" else exposure + deaths / 2
        return cls(
            link=options.link,
            ages=ages,
            years=surface.years,
            has_weight=has_weight,
            deaths=deaths[has_weight],
            at_risk=at_risk[has_weight],
            years_without_deaths=surface.years[is_bare_year],
            cohorts_without_deaths=bare_cohorts,
        )

    @property
    def age_of_cell(self) -> Ints:
        """This is each cell's position among `ages`."""
        return np.nonzero(self.has_weight)[0]

    @property
    def year_of_cell(self) -> Ints:
        """This is each cell's position among `fitted_years`."""
        return np.searchsorted(self.fitted_years, self.years[np.nonzero(self.has_weight)[1]])

    @property
    def cohort_of_cell(self) -> Ints:
        """This is each cell's position among `fitted_cohorts`."""
        return np.searchsorted(self.fitted_cohorts, self.born[self.has_weight])

    @property
    def born(self) -> Ints:
        """This is the year of birth, by (age, year)."""
        return self.years - self.ages[:, np.newaxis]

    @property
    def fitted_years(self) -> Ints:
        """These are the years that have a cell with weight."""
        return self.years[self.has_weight.any(axis=0)]

    @property
    def fitted_cohorts(self) -> Ints:
        """These are the years of birth that have a cell with weight."""
        return np.unique(self.born[self.has_weight])

    def crude_predictor(self) -> Floats:
        """Put each cell's own rate on the scale of the link, as a start for the fit."""
        deaths = self.deaths + STAND_IN_DEATHS
        if self.link == "log":
            return np.log(deaths / self.at_risk)
        return np.log(deaths / (self.at_risk - self.deaths + STAND_IN_DEATHS))

    def deviance(self, predictor: Floats) -> float:
        """Compute twice the log-likelihood of a perfect fit, less twice that of this predictor."""
        if self.link == "log":
            return float(2 * special.kl_div(self.deaths, self.at_risk * np.exp(predictor)).sum())
        of_deaths = special.rel_entr(self.deaths, self.at_risk * special.expit(predictor))
        of_survivors = special.rel_entr(self.at_risk - self.deaths, self.at_risk * special.expit(-predictor))
        return float(2 * (of_deaths + of_survivors).sum())

    def log_likelihood(self, predictor: Floats) -> float:
        """Compute the log-likelihood with its constant. As in StMoMo, the binomial coefficient is of whole counts."""
        if self.link == "log":
            log_mean = np.log(self.at_risk) + predictor
            return float((self.deaths * log_mean - np.exp(log_mean) - special.gammaln(self.deaths + 1)).sum())
        trials = np.round(self.at_risk)
        dead = np.round(self.deaths)
        ways = special.gammaln(trials + 1) - special.gammaln(dead + 1) - special.gammaln(trials - dead + 1)
        of_deaths = self.deaths * special.log_expit(predictor)
        of_survivors = (self.at_risk - self.deaths) * special.log_expit(-predictor)
        return float((ways + of_deaths + of_survivors).sum())
