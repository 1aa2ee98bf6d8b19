"""Estimates from symptoms, and money, on real data."""

from decimal import Decimal

import pytest

from benchmarks import money
from tests.support.shared import needs_shared, tidy, tidy_bytes

pytestmark = needs_shared


def estimates(service, total_column, symptoms, censuses, last_year):
    counties = tidy("symptoms_wisconsin_counties")
    service.upload("counties", tidy_bytes("symptoms_wisconsin_counties"))
    service.upload("state", counties.groupby("year", as_index=False)[total_column].sum(min_count=1))
    options = {"symptoms": symptoms, "census_years": censuses}
    run = service.run("censal_ratio", "counties", to_year=last_year, options=options, inputs={"control_total": "state"})
    return service.table(run).merge(counties)


@pytest.mark.parametrize(
    ("symptoms", "census", "expected"),
    [
        (["tax_returns"], 1990, [6.784, 1.775, 428_180.9]),
        (["tax_returns"], 2000, [5.716, 1.416, 486_866.3]),
        (["tax_exemptions"], 1990, [6.665, 1.747, 431_315.7]),
        (["tax_exemptions"], 2000, [6.100, 1.949, 497_861.2]),
        ([], 1990, [6.644, 1.664]),
        ([], 2000, [5.766, 1.571]),
    ],
)
def test_ten_years_after_a_census(service, symptoms, census, expected):
    cells = estimates(service, "population", symptoms, [census], census + 10).query(f"year == {census + 10}")
    shares = cells[["forecast", "population"]] / cells[["forecast", "population"]].sum()
    scores = [
        100 * (cells.forecast / cells.population - 1).abs().mean(),
        50 * (shares.forecast - shares.population).abs().sum(),
    ]
    dane = cells.forecast[cells.name.str.startswith("Dane")].item()
    assert [*(round(score, 3) for score in scores), round(dane, 1)][: len(expected)] == expected


def test_without_the_states_total_a_change_in_filing_reads_as_people(service):
    counties = tidy("symptoms_wisconsin_counties")
    run = service.fit(
        "censal_ratio", counties, to_year=2010, options={"symptoms": ["tax_returns"], "census_years": [2000]}
    )
    by_year = counties.set_index(["year", "place"])
    held = by_year.population[2000] * by_year.tax_returns[2010] / by_year.tax_returns[2000]
    assert service.table(run, year=2010).forecast.tolist() == pytest.approx(held.sort_index().tolist())
    assert round(100 * (held / by_year.population[2010] - 1).abs().mean(), 1) == 17.6


@pytest.mark.parametrize(("symptom", "expected"), [("tax_returns", 2.31), ("tax_exemptions", 2.10)])
def test_between_two_censuses(service, symptom, expected):
    cells = estimates(service, "intercensal_july1", [symptom], [2000, 2010], 2010).query("2000 < year < 2010")
    assert round(100 * (cells.forecast / cells.intercensal_july1 - 1).abs().mean(), 2) == expected


@pytest.mark.parametrize("panel", ["Sweden", "California"])
@pytest.mark.slow
def test_the_intervals_of_amounts_hold(service, panel):
    assert 72 <= money.coverage(service, panel)["coverage_80"] <= 90


def test_a_year_in_wisconsin(service):
    service.upload("wisconsin", tidy_bytes("places_wisconsin_2000_2019"))
    last_year = service.run("municipal_pooled", "wisconsin", to_year=2018)
    service.publish("wisconsin", last_year)
    challenge = {"place": "5548000", "year": 2019, "population": 265_000, "reason": "Special census"}
    service.publish("wisconsin", last_year, status="certified", overrides=[challenge])
    madison = service.get("/v1/publications/wisconsin/places/5548000?status=certified").json()
    assert (madison["name"], madison["projections"][0]["population"]) == ("Madison city", 265_000)
    before = service.allocate("wisconsin", 2019, "750000000.00", {"base_amount": "5000"}).set_index("place").amount

    service.publish("wisconsin", service.run("municipal_pooled", "wisconsin"))
    rules = {"floor": {"ratio": "0.99"}, "cap": {"ratio": "1.05"}, "previous": before.to_dict()}
    after = service.allocate("wisconsin", 2020, "760000000.00", rules).set_index("place")
    assert (len(after), sum(map(Decimal, after.amount))) == (1850, 760_000_000)
    assert set(after.bound_by.dropna()) == {"floor", "cap", "no_population"}
    assert service.get("/v1/publications/wisconsin/places/5509825").json()["code"] == "place_retired"
