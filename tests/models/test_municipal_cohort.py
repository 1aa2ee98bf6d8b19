"""`municipal_cohort` on places whose true future is known."""

import numpy as np
import pandas as pd
import pytest

import cohortcast
from tests.support.towns import TOP, as_frame, cells, simulate

YEARS = range(1990, 2036)
GAIN = np.zeros((4, TOP + 1))
GAIN[1] = 0.004
GAIN[2, 18:21] = 0.5  # students arrive
GAIN[2, 23:26] = -1 / 3  # and leave
PEOPLE = simulate([4_000_000, 100_000, 30_000, 300], YEARS, GAIN)
TRUTH = as_frame(PEOPLE, YEARS)
KNOWN = TRUTH[TRUTH.year <= 2020]


def fit(frame=KNOWN, horizon=5, **fields):
    return cohortcast.fit(frame, "municipal_cohort", horizon=horizon, **fields)


def codes(run):
    return {warning.code for warning in run.warnings}


def flags(run, place):
    return set(run.forecast(place=place)["flags"].iloc[0].split("|"))


def error(run, truth=TRUTH, year=2030):
    """Each place's sum of absolute errors, as a share of its people."""
    forecast = cells(run.forecast("population", year=year), "forecast")
    actual = cells(truth).loc[forecast.index]
    return (forecast - actual).abs().groupby("place").sum() / actual.groupby("place").sum()


@pytest.fixture(scope="module")
def run():
    return fit(horizon=15)


def test_hamilton_perry_is_the_textbooks_arithmetic():
    noisy = as_frame(simulate([5000], range(2015, 2021), random=np.random.default_rng(0)), range(2015, 2021))
    before, now = (noisy[noisy.year == year].population.to_numpy().reshape(2, -1) for year in (2015, 2020))
    expected = np.empty_like(now)
    expected[:, 1:-1] = now[:, :-2] * now[:, 1:-1] / before[:, :-2]
    expected[:, -1] = now[:, -2:].sum(axis=1) * now[:, -1] / before[:, -2:].sum(axis=1)
    expected[:, 0] = expected[0, 3:10].sum() * now[:, 0] / now[0, 3:10].sum()
    ours = fit(noisy, options={"preset": "paper"}).forecast("population", year=2025)
    np.testing.assert_allclose(ours.forecast, expected.ravel())


@pytest.mark.parametrize("options", [{}, {"preset": "paper"}])
@pytest.mark.parametrize(("width", "step"), [(5, 1), (5, 5), (5, 10), (1, 1), (1, 5), (1, 10)])
def test_every_layout_of_ages_and_years_finds_the_true_future(width, step, options):
    truth = as_frame(PEOPLE, YEARS, width)
    known = truth[(truth.year <= 2020) & (truth.year % step == 0)]
    run = fit(known, horizon=10 // step, options=options)
    assert run.forecast("total").year.tolist() == list(range(2020 + step, 2031, step))
    # The default lets mortality fall and gains fade, and the simulation does neither.
    assert error(run, TRUTH if options else truth).max() < (0.001 if options else 0.045)


def test_without_sex_the_ages_are_those_of_both_together(run):
    both = KNOWN.groupby(["place", "age", "year"], as_index=False).population.sum()
    ours = fit(both).forecast("population", year=2025).set_index(["place", "age"]).forecast
    by_sex = run.forecast("population", year=2025).groupby(["place", "age"]).forecast.sum()
    np.testing.assert_allclose(ours, by_sex.loc[ours.index], rtol=0.01)


def test_ages_sum_to_places_and_places_to_parents_and_the_total_in_every_path(run):
    def paths(table, keys):
        return run.paths(table, paths=5, year=2035).groupby([*keys, "path"]).value.sum()

    np.testing.assert_allclose(paths("population", ["place"]), paths("places", ["place"]))
    np.testing.assert_allclose(paths("places", ["parent"]), paths("parents", ["parent"]))
    np.testing.assert_allclose(paths("parents", []), paths("total", []))
    population = run.forecast("population")
    np.testing.assert_allclose(population.groupby(["place", "year"]).forecast.sum(), run.forecast("places").forecast)
    school = population[population.age.isin(["5-9", "10-14"])].groupby(["place", "year"]).forecast.sum()
    np.testing.assert_allclose(run.forecast("indicators", indicator="ages_05_to_14").forecast, school)


def test_a_college_towns_students_do_not_age_in_place(run):
    assert "college_town" in flags(run, "002")
    assert "college_town" not in flags(run, "000")
    assert "tiny_place" in flags(run, "003")
    forecast = cells(run.forecast("population"), "forecast")["002", "male", :, 2035]
    actual = cells(TRUTH)["002", "male", :, 2035]
    assert forecast["20-24"] / forecast["35-39"] == pytest.approx(actual["20-24"] / actual["35-39"], rel=0.03)


def test_a_large_year_of_births_passes_through_five_year_groups_year_by_year():
    people = PEOPLE.copy()
    for age in range(10, 56):
        people[..., age, age - 10] *= 2  # born in 1980, and so 40 in 2020
    truth = as_frame(people, YEARS)
    forecast = fit(truth[truth.year <= 2018]).forecast("population", place="000", sex="male", age="40-44").forecast
    # The cohort enters in the second year. A straight line would rise by as much in the first.
    rise = np.diff(forecast, prepend=cells(truth)["000", "male", "40-44", 2018])
    assert rise[1] > 10 * abs(rise[0])


def test_a_change_of_unit_changes_only_the_unit(run):
    thousands = cohortcast.read(KNOWN.assign(population=KNOWN.population / 1000), unit="thousands")
    ours = fit(thousands, horizon=15)
    for table in ("population", "places"):
        columns = ["forecast", "lower_95"]
        np.testing.assert_allclose(
            1000 * ours.forecast(table)[columns], run.forecast(table)[columns], rtol=1e-4, atol=1e-6
        )


def test_new_retired_late_and_emptied_places_are_flagged_and_projected_soundly():
    frame = pd.concat(
        [
            KNOWN,
            KNOWN[(KNOWN.place == "001") & (KNOWN.year >= 2019)].assign(place="new"),
            KNOWN[(KNOWN.place == "001") & (KNOWN.year <= 2015)].assign(
                place="retired", population=lambda f: 0.7 * f.population
            ),
            KNOWN[KNOWN.place == "001"].assign(place="late", population=lambda f: f.population.where(f.year < 2020)),
            KNOWN[KNOWN.place == "003"].assign(place="empty", population=lambda f: f.population * (f.year < 2018)),
        ]
    )
    run = fit(cohortcast.read(frame, totals="none"))
    assert run.diagnostics("left_out").place.tolist() == ["retired"]
    assert "new_place" in flags(run, "new")
    assert "last_year_missing" in flags(run, "late")
    assert "zero_population" in flags(run, "empty")
    totals = run.forecast(year=2025).set_index("place")
    np.testing.assert_allclose(totals.forecast[["new", "late"]], totals.forecast["001"], rtol=0.025)
    assert totals.upper_95["empty"] == 0


def test_absent_rows_of_empty_cells_count_as_zeros_and_a_lost_row_is_filled_in():
    whole = KNOWN.assign(population=KNOWN.population.round().where((KNOWN.place != "003") | (KNOWN.age != "80-84"), 0))
    is_lost = (whole.place == "000") & (whole.age == "30-34") & (whole.year == 2020)
    run = fit(whole[(whole.population > 0) & ~is_lost])
    assert "missing_cells" in codes(run)
    assert run.forecast("population", place="000", age="30-34")["flags"].str.contains("cells_repaired").all()
    assert run.forecast("population", place="003", age="80-84")["flags"].str.contains("empty_cell").all()
    np.testing.assert_allclose(run.forecast().forecast, fit(whole).forecast().forecast, rtol=1e-3)


def test_a_named_step_is_not_growth_and_a_last_pulse_passes(run):
    rebased = KNOWN.assign(population=KNOWN.population * np.where(KNOWN.year >= 2018, 1.1, 1))
    stepped = fit(rebased, horizon=15, options={"interventions": [{"year": 2018, "kind": "step"}]})
    np.testing.assert_allclose(stepped.forecast().forecast, 1.1 * run.forecast().forecast, rtol=0.003)

    shocked = KNOWN.assign(population=KNOWN.population * np.where(KNOWN.year == 2020, 0.8, 1))
    passing = fit(shocked, options={"interventions": [{"year": 2020, "kind": "pulse"}]})
    assert "shock_fades" in codes(passing)
    earlier = fit(KNOWN[KNOWN.year < 2020], horizon=6).forecast().query("year > 2020")
    np.testing.assert_allclose(passing.forecast()[["forecast", "upper_80"]], earlier[["forecast", "upper_80"]])


def test_a_census_seam_and_an_annexation_are_not_read_as_growth():
    years = range(2005, 2021)
    random = np.random.default_rng(1)
    people = simulate([20_000] * 24, years, random=random)
    plain = fit(as_frame(people, years), horizon=10).forecast(year=2030).forecast
    factors = np.where(np.arange(24) % 2, 1.08, 0.93)
    people[..., -2:] *= factors[:, np.newaxis, np.newaxis, np.newaxis]
    people[0, ..., -5:] *= 1.5
    factors[0] *= 1.5
    run = fit(as_frame(people, years), horizon=10)
    assert "census_seam" in codes(run)
    assert "level_shift" in flags(run, "000")
    np.testing.assert_allclose(run.forecast(year=2030).forecast, factors * plain, rtol=0.03)


def test_the_oldest_of_a_village_that_is_run_alone_go_on_dying():
    people = simulate([600], range(2005, 2021)).round()
    people[:, :, 80:] = 0  # nobody has yet been so old
    run = fit(as_frame(people, range(2005, 2021), width=1), horizon=25)
    oldest = run.forecast("population", age="85+", year=2045).forecast.sum()
    assert oldest < 0.6 * people[..., 60:80, -1].sum()


def test_a_jump_of_young_people_is_not_read_as_the_deaths_of_the_old():
    years = range(2005, 2021)
    people = simulate([5000, 3000], years)

    def old(people):
        run = fit(as_frame(people, years, width=1), horizon=10, options={"age_bands": {"old": [75, None]}})
        return run.forecast("indicators", indicator="old", year=2030).forecast

    jumped = people.copy()
    jumped[0, :, :50, -1] *= 1.4
    np.testing.assert_allclose(old(jumped), old(people), rtol=0.03)


def test_places_that_were_all_redrawn_are_refused_with_advice_that_works():
    redrawn = KNOWN.assign(place=KNOWN.place.where(KNOWN.year < 2019, "new" + KNOWN.place))
    with pytest.raises(cohortcast.Refusal, match="end in 2018: set to_year"):
        fit(redrawn)
    assert len(fit(redrawn, to_year=2018).forecast(year=2019)) == 4


def test_a_past_merger_is_restated_and_a_future_split_moves_every_age(run):
    merged = KNOWN.copy()
    merged.loc[(merged.place == "003") & (merged.year >= 2017), "place"] = "001"
    merged = merged.groupby(["place", "parent", "sex", "age", "year"], as_index=False).population.sum()
    changes = pd.DataFrame(
        {"from_place": ["003", "000"], "to_place": ["001", "000a"], "year": [2017, 2023], "share": [1.0, 0.25]}
    )
    ours = fit(merged, inputs={"boundary_changes": changes})
    always_one = KNOWN.replace({"place": {"003": "001"}}).groupby(["place", "sex", "age", "year"], as_index=False)
    expected = cells(fit(always_one.population.sum()).forecast("population"), "forecast")
    forecast = cells(ours.forecast("population"), "forecast")
    assert "boundary_restated" in flags(ours, "001")
    assert ours.forecast(year=2025).place.tolist() == ["000", "000a", "001", "002"]
    np.testing.assert_allclose(forecast["001"], expected["001"])
    np.testing.assert_allclose(forecast["000"] + forecast["000a"], expected["000"])
    np.testing.assert_allclose(forecast["000a"][:, :, 2023], 0.25 * expected["000"][:, :, 2023])
    assert ours.forecast(place="000a", year=2022).upper_95.item() == 0


@pytest.mark.parametrize(
    ("change", "code", "advice"),
    [
        (lambda f: f[f.year >= 2017], "too_few_years", "Add an earlier year"),
        (lambda f: f[f.age != "0-4"], "ages_do_not_fit", "must begin at 0"),
        (lambda f: f[f.age.isin(["0-4", "5-9", "10-14"])], "ages_do_not_fit", "open group"),
        (lambda f: f[f.place == "000"].drop(columns=["place", "parent"]), "missing_column", "cohort_component"),
        (lambda f: pd.concat([f.assign(origin="a"), f.assign(origin="b")]), "too_many_keys", "origin"),
    ],
)
def test_what_cannot_be_projected_is_refused(change, code, advice):
    with pytest.raises(cohortcast.Refusal, match=advice) as refusal:
        fit(change(KNOWN))
    assert refusal.value.code == code


def test_a_band_that_splits_a_group_is_refused():
    with pytest.raises(cohortcast.Refusal, match="does not follow the groups"):
        fit(options={"age_bands": {"school": [6, 17]}})


def test_intervals_hold_simulated_towns():
    years = range(1990, 2031)
    random = np.random.default_rng(2)
    truth = as_frame(simulate(random.lognormal(9, 1, 60), years, random=random, wander=0.004), years, parents=6)
    run = fit(truth[truth.year <= 2020], horizon=10)
    actual = {"population": cells(truth), "places": truth.groupby(["place", "year"]).population.sum()}
    for table, outcome in actual.items():
        rows = run.forecast(table, year=[2025, 2030]).join(outcome, on=outcome.index.names)
        assert 0.72 < rows.population.between(rows.lower_80, rows.upper_80).mean() < 0.92, table
