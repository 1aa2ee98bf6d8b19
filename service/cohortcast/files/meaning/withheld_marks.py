"""Record that a column's small counts were withheld, and under which bound."""

from collections.abc import Sequence

import numpy as np

from cohortcast.core.errors import listing
from cohortcast.core.quantities import settle_quantities
from cohortcast.core.tidy import Numbers
from cohortcast.core.withheld import bound_of_blanks, lowest_count_shown
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.missing_words import is_withheld, stated_bound

HOW_MODELS_READ_THEM = (
    "The models of mortality and fertility by age estimate such counts. Others take them as missing, and so run high."
)


def report_withheld(grid: Grid, name: str, missing_marks: Sequence[str], values: Numbers) -> None:
    """Warn of withheld figures in a value column. If its marks say that they are small counts, record the bound."""
    if not missing_marks:
        return
    quantity = settle_quantities([name], None)[name]
    marks = sorted(filter(is_withheld, missing_marks))
    if not marks:
        if quantity.kind == "events" and (bound := bound_of_blanks(values)):
            message = (
                f"{name} has empty cells, and many counts at {bound} but none from 1 to {bound - 1}, so smaller ones "
                f"seem to be withheld. {HOW_MODELS_READ_THEM}"
            )
            grid.decide("withheld_counts", message, warn=True)
        return

    quoted = listing(map(repr, marks))
    may_be_counts = (quantity.is_count or quantity.kind == "unknown") and not (np.nan_to_num(values) % 1).any()
    stated = max(filter(None, map(stated_bound, marks)), default=None)
    bound = stated or lowest_count_shown(values)
    if may_be_counts and bound:
        grid.reading.withheld_under[name] = bound
        basis = "" if stated else ", the lowest that is shown"
        message = f"{name}: {quoted} was read as a count under {bound}{basis}. {HOW_MODELS_READ_THEM}"
    else:
        message = (
            f"{name}: {quoted} was read as missing. Such figures are mostly withheld because they rest on few events, "
            "so those that are left may run high. Where there are counts, model those."
        )
    grid.decide("withheld_counts", message, warn=True)
