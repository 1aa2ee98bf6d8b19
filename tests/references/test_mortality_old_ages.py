"""The model `mortality` on real countries whose ages are cut short, against its forecast from all their ages."""

import pytest

from benchmarks import old_ages
from tests.support.shared import needs_shared

pytestmark = needs_shared


@pytest.mark.parametrize("form", old_ages.FORMS)
def test_data_that_stop_at_85_give_about_the_life_expectancy_of_the_whole(form):
    gaps = old_ages.gaps(["france", "poland", "usa"], [2019], [form], [85]).filter(regex="^e").abs().mean()
    assert gaps.e0_1 < 0.2
    assert gaps.e0_15 < 0.5
    assert gaps.e0_50 < 0.8
    assert gaps.e65_50 < 0.8
