"""`municipal_cohort` on real panels, by the protocol of `benchmarks.places_by_age`."""

import pytest

from benchmarks.places_by_age import ORIGINS, coverage, errors, in_fives, read_panel, scored_cells
from tests.support.shared import needs_shared

pytestmark = needs_shared

# The mean errors 5, 10 and 15 years ahead: the most that the default may have, and those of Hamilton and Perry.
LIMITS = {"japan": (1.7, 3.5, 5.6), "finland": (2.1, 4.1, 5.8), "sweden": (2.4, 4.8, 6.5), "norway": (6.3, 9.1, 11.3)}
HAMILTON_PERRY = {
    "japan": (1.6, 3.5, 6.1),
    "finland": (2.2, 4.3, 6.6),
    "sweden": (2.5, 5.5, 8.1),
    "norway": (7.7, 11.6, 14.6),
}
PANELS = ["japan", *(pytest.param(name, marks=pytest.mark.slow) for name in ("finland", "sweden", "norway"))]


@pytest.mark.parametrize("name", PANELS)
def test_the_default_meets_its_limits_with_honest_intervals(name):
    found = scored_cells(in_fives(read_panel(name), "population"), ORIGINS[name])
    assert (errors(found["in_fives"])[[5, 10, 15]] <= list(LIMITS[name])).all()
    at_80, at_95 = coverage(found["population"])
    assert 75 <= at_80 <= 90
    assert 92 <= at_95 <= 99


@pytest.mark.parametrize("name", PANELS)
def test_the_paper_preset_has_hamilton_and_perrys_errors(name):
    found = scored_cells(in_fives(read_panel(name), "population"), ORIGINS[name], {"preset": "paper"})
    assert errors(found["in_fives"])[[5, 10, 15]].tolist() == pytest.approx(HAMILTON_PERRY[name], abs=0.051)
