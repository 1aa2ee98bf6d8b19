"""Preston, Heuveline and Guillot's box 6.1, and Sweden's own past."""

import json

import pytest

from benchmarks import cohort
from tests.support.shared import DATA, needs_shared, reference

pytestmark = needs_shared


def test_prestons_swedish_women(service):
    box = reference("published_sweden_1993_projection")
    published = json.loads((DATA / "reference" / "published_values.json").read_text())["sweden_1993_female_projection"]
    columns = box[["age", "population_1993", "Lx", "asfr"]].rename(columns={"population_1993": "population"})
    service.upload("box", columns.assign(year=1993, sex="female"), open_age=85)
    run = service.run("cohort_component", "box", inputs={"mortality": "box", "fertility": "box"}, horizon=2)
    for year in (1998, 2003):
        assert service.table(run, year=year).forecast.tolist() == pytest.approx(
            box[f"projected_{year}"].tolist(), abs=0.5
        )
        assert service.table(run, table="total", year=year).forecast.item() == pytest.approx(
            published[f"total_{year}"], abs=0.5
        )
    leslie = service.table(run, "diagnostics").iloc[0]
    assert leslie.eigenvalue == pytest.approx(published["leslie_eigenvalue"], abs=1e-8)
    assert leslie.intrinsic_growth_rate == pytest.approx(published["intrinsic_r"], abs=1e-9)


@pytest.mark.slow
def test_sweden_is_projected_better_than_by_drift_or_frozen_rates(service):
    error = cohort.accuracy(service)["1-20"]
    assert error["forecast rates"] < error["frozen rates"] < error["drift on each age"]
