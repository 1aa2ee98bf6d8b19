"""Every model that the service offers."""

from typing import Any

from cohortcast.models.arima.model import Arima
from cohortcast.models.base import Model
from cohortcast.models.baselines import Constant, Drift
from cohortcast.models.births.model import BirthsArima
from cohortcast.models.cohort.model import CohortComponent
from cohortcast.models.fertility.curve import FertilityCurve
from cohortcast.models.fertility.pca_var import PcaVar
from cohortcast.models.fertility.trend.model import Fertility
from cohortcast.models.headship.model import Headship
from cohortcast.models.mortality.age_period_cohort.model import AgePeriodCohort
from cohortcast.models.mortality.brass import Brass
from cohortcast.models.mortality.converging.model import Mortality
from cohortcast.models.mortality.lee_carter import LeeCarter
from cohortcast.models.municipal.ar2 import MunicipalAr2
from cohortcast.models.municipal.by_age.model import MunicipalCohort
from cohortcast.models.municipal.censal_ratio import CensalRatio
from cohortcast.models.municipal.pooled import MunicipalPooled
from cohortcast.models.positions.model import HouseholdPositions

# A backtest that names no candidates takes the first model here that suits its data.
_MODELS: list[Model[Any, Any]] = [
    HouseholdPositions(),
    MunicipalCohort(),
    CohortComponent(),
    MunicipalPooled(),
    MunicipalAr2(),
    Fertility(),
    PcaVar(),
    FertilityCurve(),
    Mortality(),
    LeeCarter(),
    Brass(),
    AgePeriodCohort(),
    BirthsArima(),
    Headship(),
    Arima(),
    Constant(),
    Drift(),
    CensalRatio(),
]
CATALOGUE = {model.name: model for model in _MODELS}
