"""What a backtest's candidates need together."""

from collections.abc import Iterable

from cohortcast.core.roles import Role
from cohortcast.models.catalogue import CATALOGUE
from cohortcast_schemas import BacktestRequest, Candidate


def roles_of(candidates: Iterable[Candidate]) -> dict[str, Role]:
    """List the inputs that any of the candidates takes; or, if none is named yet, that any model takes."""
    models = [CATALOGUE[candidate.model] for candidate in candidates] or CATALOGUE.values()
    return {role.name: role for model in models for role in model.inputs}


def stated_futures(request: BacktestRequest) -> list[str]:
    """Name the inputs that tell the forecasts the future, and so make the scores conditional."""
    roles = roles_of(request.candidates)
    return [name for name in request.inputs if not roles[name].is_history]


def leader(request: BacktestRequest) -> Candidate:
    """Find the candidate whose model says what was observed. Models for any values are fitted to what it observed."""
    for candidate in request.candidates:
        if not CATALOGUE[candidate.model].takes_any_values:
            return candidate
    return request.candidates[0]
