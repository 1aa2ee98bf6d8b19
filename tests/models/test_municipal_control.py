"""Control totals that are runs, that come in parts, or that are in another scale."""

import numpy as np
import pandas as pd
import pytest

from tests.support.client import panel, refused, warning_codes, yearly

pytestmark = pytest.mark.parametrize("model", ["municipal_ar2", "municipal_pooled"])

GROWTH = np.exp(np.random.default_rng(3).normal(0.01, 0.001, (4, 15)).cumsum(axis=1))
PEOPLE = GROWTH * [[18_000], [5_000], [2_000], [9_000]]
NORTH = panel(dict(zip("abc", PEOPLE[:3], strict=True)), parent="North")
SOUTH = panel({"d": PEOPLE[3]}, parent="South")
NORTH_TOTALS = np.array([29_300.0, 29_600.0, 29_900.0])
# Four changes give Student's t three degrees of freedom, whose tails are far from a normal curve's.
SHORT_HISTORY = yearly([27_400, 28_300, 28_200, 29_100, 29_000], first_year=2015)
BOUNDS = ["lower_50", "upper_50", "lower_95", "upper_95"]


def controlled(service, model, control, places=NORTH, **fields):
    service.upload("places", places)
    return service.run(model, "places", inputs={"control_total": control}, **fields)


@pytest.mark.parametrize("stored_levels", [[80, 95], [20]])
def test_the_total_has_exactly_the_bounds_of_its_control_run(service, model, stored_levels):
    state = service.fit("drift", SHORT_HISTORY, horizon=3, levels=stored_levels)
    run = controlled(service, model, {"run": state["id"]}, levels=[50, 95])
    assert service.table(run, table="total")[BOUNDS].equals(service.table(state, levels=[50, 95])[BOUNDS])

    asked = {"horizon": 5, "levels": [67]}
    columns = ["year", "lower_67", "upper_67"]
    assert service.table(run, table="total", **asked)[columns].equals(service.table(state, **asked)[columns])


def test_places_and_parents_are_drawn_with_the_tails_of_the_control_run(service, model):
    state = service.fit("drift", SHORT_HISTORY, horizon=3)
    run = controlled(service, model, {"run": state["id"]})

    def reach(table):
        return (table.upper_95 / table.forecast - 1).tolist()

    # A normal curve through the 80% bounds would reach a fifth less far.
    assert reach(service.table(run, table="parents")) == pytest.approx(reach(service.table(state)), rel=0.07)
    assert reach(service.table(run, place="a")) == pytest.approx(reach(service.table(state)), rel=0.07)


def test_an_edition_keeps_the_controls_bounds_until_an_override(service, model):
    state = service.fit("drift", SHORT_HISTORY, horizon=3)
    override = {"place": "c", "year": 2022, "population": 3000, "reason": "Counted"}
    edition = service.publish("controlled", controlled(service, model, {"run": state["id"]}), overrides=[override])
    total = service.table(edition, table="total")
    assert total.upper_95[:2].equals(service.table(state).upper_95[:2])
    assert total.forecast[2] > service.table(state).forecast[2] + 500


def test_one_municipal_run_controls_another_by_its_total_or_its_parent(service, model):
    wider = service.fit("municipal_pooled", pd.concat([NORTH, SOUTH]), levels=[50, 95])
    county = controlled(service, model, {"run": wider["id"], "table": "parents"}, levels=[50, 95])
    expected = service.table(wider, table="parents", parent="North")
    assert service.table(county, table="total")[BOUNDS].equals(expected[BOUNDS])
    np.testing.assert_allclose(service.table(county, table="parents")[BOUNDS], expected[BOUNDS], rtol=1e-9)

    for table in ("total", "parents", "places"):
        control = {"run": wider["id"], "table": table}
        state = controlled(service, model, control, pd.concat([NORTH, SOUTH]), levels=[50, 95])
        expected = service.table(wider, table="total")
        np.testing.assert_allclose(service.table(state, table="total")[BOUNDS], expected[BOUNDS], rtol=1e-9)


def test_a_control_by_sex_and_age_is_summed(service, model):
    parts = [
        yearly(NORTH_TOTALS * share, first_year=2020, sex=sex, age=age)
        for sex, age, share in (
            ("female", "0-39", 0.2),
            ("female", "40+", 0.3),
            ("male", "0-39", 0.3),
            ("male", "40+", 0.2),
        )
    ]
    service.upload("parts", pd.concat(parts))
    run = controlled(service, model, "parts")
    assert service.table(run, table="total").forecast.tolist() == pytest.approx(NORTH_TOTALS)
    assert "input_aligned" in warning_codes(run)


@pytest.mark.parametrize(
    ("series_unit", "series_scale", "control_unit", "control_scale"),
    [
        ("persons", 1, "thousands", 1000),
        ("thousands", 1000, None, 1),
        ("thousands", 1000, None, 1000),
        (None, 1000, "thousands", 1000),
    ],
)
def test_a_control_in_another_scale_gives_the_same_places(
    service, model, series_unit, series_scale, control_unit, control_scale
):
    def uploaded(name, table, scale, unit):
        name = f"{name}-{scale}-{unit or 'unstated'}"  # a new version would keep the unit of the last
        service.upload(name, table.assign(population=table.population / scale), **({"unit": unit} if unit else {}))
        return name

    places = uploaded("places", NORTH, series_scale, series_unit)
    totals = uploaded("totals", yearly(NORTH_TOTALS, first_year=2020), control_scale, control_unit)
    run = service.run(model, places, inputs={"control_total": totals})
    assert (series_scale * service.table(run, table="total").forecast).tolist() == pytest.approx(NORTH_TOTALS)
    assert "input_aligned" in warning_codes(run)

    state = service.run("drift", uploaded("state", SHORT_HISTORY, control_scale, control_unit), horizon=3)
    run = service.run(model, places, inputs={"control_total": {"run": state["id"]}})
    columns = ["forecast", "lower_95", "upper_95"]
    total = series_scale * service.table(run, table="total")[columns]
    np.testing.assert_allclose(total, control_scale * service.table(state)[columns])


def test_uploaded_bounds_give_a_log_normal_total(service, model):
    service.upload("bounded", yearly(NORTH_TOTALS, "forecast", first_year=2020).assign(upper_80=NORTH_TOTALS * 1.02))
    total = service.table(controlled(service, model, {"series": "bounded", "value": "forecast"}), table="total")
    assert (total.upper_80 / total.forecast - 1).tolist() == pytest.approx([0.02] * 3, rel=0.1)


def test_a_control_of_rates_is_refused(service, model):
    service.upload("rates", yearly(NORTH_TOTALS, "birth_rate", first_year=2020))
    service.upload("places", NORTH)
    refused(service.try_run(model, "places", inputs={"control_total": "rates"}), "input_mismatch")
