"""One known table, in random combinations of layouts, totals, formats and languages, comes back the same."""

import pytest

from tests.support.published_tables import ALL, TOWNS, Publisher
from tests.support.uploads import read, refusal_of, remedied, warnings_of

MOST_REFUSALS = 2


def read_with_advice(published):
    """Follow the first remedy of each refusal. Only the decimal mark, which a file may leave open, is known."""
    parameters = {}
    for _ in range(MOST_REFUSALS):
        refusal = refusal_of(published.content, **parameters)
        if refusal is None:
            break
        remedies = [each for each in refusal.remedies if each.add.get("decimal") in (None, [published.decimal])]
        assert remedies, refusal.detail
        parameters = remedied(parameters, remedies[0])
    frame = read(published.content, **parameters)
    if "decimal_mark" in warnings_of(frame):
        return read(published.content, **parameters, decimal=published.decimal)
    return frame


def figures_that_a_run_would_sum(frame):
    for key, totals in frame.attrs["totals"].items():
        frame = frame[~frame[key].isin(totals)]
    (value,) = frame.attrs["values"]
    frame = frame.assign(town=frame.get("name", frame.place), sex=frame.get("sex", ALL), age=frame.get("age", ALL))
    figures = frame.set_index(["town", "sex", "age", "year"])[value]
    assert figures.index.is_unique
    return figures.to_dict()


def check(seed):
    published = Publisher(seed).publish()
    frame = read_with_advice(published)
    found = figures_that_a_run_would_sum(frame)

    of_towns = {cell: figure for cell, figure in found.items() if cell[0] in TOWNS}
    assert of_towns == published.figures, published.choices
    assert found == of_towns or "places_overlap" in warnings_of(frame), published.choices


@pytest.mark.parametrize("seed", range(80))
def test_a_table_comes_back_the_same_and_sums_to_nothing_else_unwarned(seed):
    check(seed)
