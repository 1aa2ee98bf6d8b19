"""The model `mortality` on real countries whose ages are cut short, against its forecast from all their ages."""

import pytest

import cohortcast
from benchmarks import old_ages
from benchmarks.mortality import deaths_of
from tests.support.shared import needs_shared

pytestmark = needs_shared


@pytest.mark.parametrize("form", old_ages.FORMS)
def test_data_that_stop_at_85_give_about_the_life_expectancy_of_the_whole(form):
    gaps = old_ages.gaps(["france", "poland", "usa"], [2019], [form], [85]).filter(regex="^e").abs().mean()
    assert gaps.e0_1 < 0.2
    assert gaps.e0_15 < 0.5
    assert gaps.e0_50 < 0.8
    assert gaps.e65_50 < 0.8


def test_the_small_cohorts_of_a_war_do_not_widen_the_bounds_of_life_expectancy():
    women = deaths_of("france").query("sex == 'female' and year >= 1990")
    widths = []
    for open_age in (85, 100):
        run = cohortcast.fit(old_ages.cut(women, open_age, "open", width=5), "mortality", horizon=50)
        last = run.forecast(table="life_expectancy", age="0", year=2069).iloc[0]
        widths.append(last.upper_95 - last.lower_95)
    assert widths[0] == pytest.approx(widths[1], rel=0.3)
