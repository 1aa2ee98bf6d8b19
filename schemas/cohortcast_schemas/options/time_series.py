"""Options of the models that take any values."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator

from cohortcast_schemas.common import Text
from cohortcast_schemas.options.assumptions import Interventions
from cohortcast_schemas.options.base import ModelOptions

ArmaOrder = Annotated[StrictInt, Field(ge=0, le=5)]
Differences = Annotated[StrictInt, Field(ge=0, le=2)]

REGRESSOR_PREFIX = "regressor_"  # before a column of the input `regressors`, it names that column's coefficient


def _arma_terms(p: int, q: int) -> list[str]:
    """Name the coefficients of an ARMA(p, q)."""
    ar_terms = [f"ar{lag}" for lag in range(1, p + 1)]
    ma_terms = [f"ma{lag}" for lag in range(1, q + 1)]
    return ar_terms + ma_terms


class FlooredOptions(ModelOptions):
    non_negative: bool | None = None
    """Hold forecasts and bounds at 0 or above. The default does so for counts and rates, known by the
    column's name, that were never negative."""


class BaselineOptions(FlooredOptions):
    interventions: Interventions = []


class ArimaOptions(FlooredOptions):
    intervals: Literal["averaged", "full", "classic"] = "averaged"  # type: ignore[assignment]
    """`classic` gives the textbook normal bounds. `full` also counts the error in sigma and the regression terms.
    `averaged` adds that in the AR and MA coefficients; with it, the order `auto` allows for a drift or an AR term that
    it left out, and takes a fixed mean only where the series shows one."""
    order: tuple[ArmaOrder, Differences, ArmaOrder] | Literal["auto"] = "auto"
    """`[p, d, q]`, or `auto` to choose for each key."""
    constant: bool | Literal["auto"] = "auto"
    """A constant in the differenced series: a mean if d is 0, a drift if d is 1. `auto` is true for a given
    order with d = 0 or a fixed constant, false for other given orders, and chosen by AICc otherwise."""
    transform: Literal["none", "log", "logit"] = "none"
    interventions: Interventions = []
    fixed: dict[Text, Annotated[float, Field(ge=-1e15, le=1e15)]] = {}
    """Coefficients to hold, by term: `ar1`, `ma1` (with a plus sign, as in R), `constant`, `step_2010`,
    `regressor_jobs`."""

    @field_validator("order", mode="wrap")
    @classmethod
    def _explain_order(cls, given: object, validate: ValidatorFunctionWrapHandler) -> object:
        """Give one plain message in place of a fault for each form that `order` may take."""
        try:
            return validate(given)
        except ValidationError:
            raise ValueError('give "auto", or [p, d, q] with p and q from 0 to 5 and d from 0 to 2') from None

    @model_validator(mode="after")
    def _settle_constant(self) -> Self:
        """Decide `constant` now if the order is stated. Otherwise it is chosen for each key, with the order."""
        if self.order != "auto" and self.constant == "auto":
            _, d, _ = self.order
            self.constant = d == 0 or "constant" in self.fixed
        return self

    @model_validator(mode="after")
    def _fixed_terms_exist(self) -> Self:
        if self.order == "auto" and any(re.fullmatch(r"(ar|ma)\d|constant", term) for term in self.fixed):
            raise ValueError("fixed coefficients need a stated order, such as [1, 1, 1]")
        terms = self._known_terms()
        for term in self.fixed:
            # Only the data can tell which regressors there are.
            if term not in terms and not term.startswith(REGRESSOR_PREFIX):
                known = ", ".join(terms) or "none"
                raise ValueError(f"cannot fix {term!r}; the order and `interventions` give the terms: {known}")
        return self

    def _known_terms(self) -> list[str]:
        """Name the coefficients that the model is sure to have."""
        terms = [intervention.term for intervention in self.named_interventions]
        if self.order == "auto":
            return terms
        p, _, q = self.order
        terms.extend(_arma_terms(p, q))
        if self.constant:
            terms.append("constant")
        return terms


class BirthsArimaOptions(ModelOptions):
    method: Literal["auto", "anchored", "least_squares"] = "auto"
    """`auto` is `anchored`, or `least_squares` under the paper preset or with `order` or `fixed`."""
    order: tuple[ArmaOrder, Literal[1], ArmaOrder] | None = None
    """`[p, 1, q]`. Without it, least squares chooses between (4,1,1) and (3,1,2)."""
    fixed: dict[Text, Annotated[float, Field(ge=-10, le=10)]] = {}
    """Coefficients to hold: `ar1`, `ma1` (with a plus sign, as in R; Saboia prints a minus)."""
    generation_length: float = Field(28, ge=15, le=45)
    """In years: the period of the anchored cycle."""
    cycle_modulus: float = Field(0.85, gt=0, lt=1)
    """The share of the anchored cycle that is left after a year."""
    interventions: Interventions = []

    @model_validator(mode="after")
    def _settle_method(self) -> Self:
        """Decide `auto`, and refuse options that the anchored fit cannot follow."""
        if self.method == "auto":
            needs_least_squares = self.preset or self.order or self.fixed
            self.method = "least_squares" if needs_least_squares else "anchored"
        has_other_order = self.order not in (None, (4, 1, 1))
        if self.method == "anchored" and (self.fixed or has_other_order):
            raise ValueError("the anchored fit is a (4,1,1) with nothing else fixed; remove `order` and `fixed`")
        return self

    @model_validator(mode="after")
    def _fixed_terms_exist(self) -> Self:
        unknown = set(self.fixed)
        if self.order is not None:
            p, _, q = self.order
            unknown -= set(_arma_terms(p, q))
        if unknown:
            raise ValueError(f"cannot fix {min(unknown)!r}; state an `order` that has this term")
        return self
