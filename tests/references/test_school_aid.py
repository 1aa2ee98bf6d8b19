"""Money by age, on real data by single ages."""

from tests.support.age_money import published, split_exactly
from tests.support.shared import DATA, needs_shared

pytestmark = needs_shared

WEIGHTS = [
    {"first": 0, "last": 5, "weight": "8.78"},
    {"first": 6, "last": 6, "weight": "9.31"},
    {"first": 7, "last": 12, "weight": "7.76"},
    {"first": 13, "last": 15, "weight": "13.35"},
    {"first": 85, "last": None, "weight": "20.003"},
]


def test_finlands_regions_are_paid_to_the_cent_after_an_override(service):
    service.upload("finland", (DATA / "tidy" / "ages_finland_1972_2025.csv.gz").read_bytes())
    run = service.run("municipal_cohort", "finland", horizon=2, from_year=2010)
    first = service.table(run).iloc[0]
    won = {"place": first.place, "year": 2026, "population": round(1.03 * first.forecast), "reason": "Recount"}
    service.publish("finland", run, overrides=[won])

    cells = published(service, "finland", "population").query("year == 2027")
    paid = service.allocate("finland", 2027, "2500000000.01", {"age_weights": WEIGHTS})
    assert (paid.claim.tolist(), paid.amount.tolist()) == split_exactly(cells, WEIGHTS, "2500000000.01")
