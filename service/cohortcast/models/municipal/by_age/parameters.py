"""The stored fit of `municipal_cohort`. The symbols are those at the head of `model.py`."""

from dataclasses import dataclass

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.fits import Columns, Fit, Record, Texts, YearlyRecord
from cohortcast.core.tidy import Table
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.future_population import PopulationParts
from cohortcast.models.municipal.boundaries import FutureChanges
from cohortcast.models.municipal.by_age.cohorts import Cohorts
from cohortcast.models.municipal.by_age.error_law import ErrorLaw
from cohortcast.models.municipal.by_age.hamilton_perry import HamiltonPerry
from cohortcast.models.municipal.by_age.history import MOTHERS_AGES
from cohortcast.models.municipal.by_age.projection import Projector
from cohortcast.models.municipal.by_age.shares import ShareMethod
from cohortcast.stats.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class ByPlace(Record):
    """Holds a row for each place."""

    keys: Table
    last_year: Ints  # of its last ordinary estimate
    level: Floats | None  # L
    growth: Floats | None  # g
    model_used: Texts
    flags: Texts


@dataclass(frozen=True, kw_only=True)
class ByCell(Record):
    """Holds a row for each place, sex and age."""

    keys: Table
    base: Floats
    ratio: Floats | None  # under Hamilton and Perry's method
    profile: Floats | None  # P
    usual_source: Floats | None  # u
    waves: Columns  # wave_1 and so on, for the steps inside a period
    flags: Texts  # beside those of the place


@dataclass(frozen=True, kw_only=True)
class ByAge(Record):
    """Holds a row for each sex and age of the whole area."""

    keys: Table
    mean_log_ratio: Floats | None
    last_log_ratio: Floats | None
    age_start: Ints
    age_width: Ints


@dataclass(frozen=True, kw_only=True)
class Design(Record):
    """Holds one row."""

    base_year: int  # the last that is no pulse
    period: int
    scale: int  # the persons that a figure of 1 stands for


@dataclass(frozen=True, kw_only=True)
class GivenFigures(YearlyRecord):
    """Holds an input's central figures, in the series' scale, for the forecast years that it covers."""

    population: Floats  # (key, year)
    log_sd: Floats | None  # the spread that a control total's own bounds imply
    conversion: Floats  # the factor from the input's scale to the series'


@dataclass(frozen=True, kw_only=True)
class MunicipalCohortFit(Fit):
    """Holds the fit. An input that is a run has parts, which say where each key stands in that run's paths."""

    by_place: ByPlace
    by_cell: ByCell
    by_age: ByAge
    error_law: ErrorLaw
    design: Design
    boundary_changes: FutureChanges | None
    control_total: GivenFigures | None
    control_total_parts: PopulationParts | None
    place_totals: GivenFigures | None
    place_totals_parts: PopulationParts | None
    timeline: Timeline

    @property
    def groups(self) -> AgeGroups:
        return AgeGroups.in_fit(self.by_age)

    @property
    def sexes(self) -> list[str]:
        """These are empty if the series has none."""
        return list(dict.fromkeys(self.by_age.keys.arrays.get("sex", [])))

    @property
    def base(self) -> Floats:
        """These are the people that the projection starts from, as (place, sex, age)."""
        return self.by_cell.base.reshape(len(self.by_place.keys), -1, len(self.groups))

    def projector(self) -> Projector:
        """Arrange the columns as the arrays that the equations use."""
        cells = self.by_cell
        shape = self.base.shape
        method: ShareMethod | HamiltonPerry
        if cells.ratio is not None:
            method = HamiltonPerry(ratio=cells.ratio.reshape(shape))
        else:
            method = ShareMethod(
                mean_log_ratio=np.reshape(np.asarray(self.by_age.mean_log_ratio), shape[1:]),
                last_log_ratio=np.reshape(np.asarray(self.by_age.last_log_ratio), shape[1:]),
                level=np.asarray(self.by_place.level),
                profile=np.reshape(np.asarray(cells.profile), shape),
                usual_source=np.reshape(np.asarray(cells.usual_source), shape),
            )
        return Projector(
            base=self.base,
            cohorts=Cohorts(
                starts=self.groups.starts,
                period=self.design.period,
                mothers_sex=self.sexes.index("female") if "female" in self.sexes else None,
                mothers_ages=MOTHERS_AGES["shares" if cells.ratio is None else "hamilton_perry"],
            ),
            step=self.timeline.step,
            method=method,
            growth=self.by_place.growth,
            waves=[wave.reshape(shape) for wave in cells.waves.values()],
        )
