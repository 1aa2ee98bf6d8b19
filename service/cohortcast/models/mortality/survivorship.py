"""Go from death rates to Brass's logits of survivorship, and from a line in a standard back to death rates."""

import numpy as np

from cohortcast.stats import brass
from cohortcast.stats.arrays import Floats
from cohortcast.stats.life_table import LifeTables

HIGHEST_PROBABILITY = 0.999  # Chosen: of dying in a closed group, so that the logit of its survivors is finite
LOWEST_PROBABILITY = 1e-200  # Chosen: keeps a log rate finite
LOWEST_BETA = 0.05  # Chosen: at 0 nobody would die between the first and the last age
DIFFERENCE_STEP = 1e-5  # Chosen: the move of alpha or beta for a numerical derivative


def logits_of_probabilities(dying: Floats) -> Floats:
    """Compute Y at the start of every group but the first, from the closed groups' probabilities (age, ...)."""
    log_surviving = np.log1p(-np.minimum(dying, HIGHEST_PROBABILITY))
    return brass.logit_of(np.cumsum(log_surviving, axis=0))


def logits_of_rates(life_tables: LifeTables, rates: Floats) -> Floats:
    """Compute Y at the start of every group but the first, from death rates (age, ...)."""
    return logits_of_probabilities(life_tables.dying(rates).probability)


def log_rates_of_lines(life_tables: LifeTables, standard: Floats, lines: Floats) -> Floats:
    """Compute log rates (age, line) for `lines`, whose two rows are alpha and beta.

    Survivors say nothing of the open group, which repeats the rate of the one before.
    """
    alpha, beta = lines
    logits = alpha + np.outer(standard, np.maximum(beta, LOWEST_BETA))
    log_survivors = brass.log_survivors_of(logits)
    dying = -np.expm1(np.diff(log_survivors, axis=0, prepend=0.0))
    closed = np.log(life_tables.rates_from(dying.clip(LOWEST_PROBABILITY, 1.0)))
    return np.vstack([closed, closed[-1]])


def responses_to_line(life_tables: LifeTables, standard: Floats, line: Floats) -> Floats:
    """Compute the change in each log rate for a unit of alpha and of beta, as (age, 2), at one line (2, 1)."""
    moves = DIFFERENCE_STEP * np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])  # none, of alpha, and of beta
    log_rates = log_rates_of_lines(life_tables, standard, line + moves)
    return (log_rates[:, 1:] - log_rates[:, :1]) / DIFFERENCE_STEP
