"""The series and the requests whose figures a release records. The record holds a copy of both."""

from importlib.resources import files
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special, stats

from cohortcast_examples import DESCRIPTIONS
from tests.support import ages
from tests.support.client import TEXT_COLUMNS, yearly

PAPER = {"preset": "paper"}
CLASSIC = {"intervals": "classic"}
CATEGORIES = {
    "single": {},
    "married": {"less": ["single"]},
    "own_home": {"share_of": "married", "household": True},
    "lone": {"less": ["married"], "household": True},
}
BOUNDARY_CHANGES = """from_place,to_place,year,persons,share
outside,0104,2016,300,
0303,0304,2023,,1
0102,0101,2026,,0.1
0201,0205,2028,200,
0203,0202,2030,,1
"""


def example(name):
    with files("cohortcast_examples").joinpath(f"{name}.csv").open() as file:
        return pd.read_csv(file, dtype=TEXT_COLUMNS)


def stored(table, **parameters):
    return {"csv": table.to_csv(index=False, float_format="%.7g"), "parameters": {"decimal": "."} | parameters}


def regroup(table, starts, columns):
    """Sum single ages into the groups that begin at `starts`. The last is open."""
    labels = [f"{start}-{end - 1}" if end > start + 1 else str(start) for start, end in pairwise(starts)]
    labels.append(f"{starts[-1]}+")
    group = np.searchsorted(starts, table.age.str.rstrip("+").astype(int), side="right") - 1
    return table.assign(age=np.array(labels)[group]).groupby(["sex", "age", "year"], as_index=False)[columns].sum()


def troubled_towns():
    """Sixty places with a census correction in 2011, and one place for each kind of trouble."""
    random = np.random.default_rng(1)
    years = np.arange(2000, 2025)
    growth = random.normal(0.005, 0.008, (60, 1)) + random.normal(0, 0.008, (60, 25)) + random.normal(0, 0.003, 25)
    growth[:, 11] += random.normal(0, 0.07, 60)
    people = np.round(np.exp(random.normal(8, 1.2, (60, 1)) + growth.cumsum(axis=1)))
    people[0, 18:] *= 2  # an annexation
    people[1, 15] *= 2  # a one-time event
    people[2, 8:10] = np.nan  # a gap
    people[3, -1] = np.nan
    people[4, -2] = np.nan
    people[5, :-1] = np.nan  # new this year
    people[6, :-4] = np.nan
    people[7, -5:] = np.nan  # retired
    people[8] = 250
    people[9, :6] = 0
    people[10] = np.maximum(np.arange(34, -16, -2), 0)  # empty for years
    people[11] = np.arange(270, 20, -10) + random.integers(-3, 4, 25)  # heading for 0
    table = pd.DataFrame(
        {
            "place": np.repeat([f"{number:04}" for number in range(60)], 25),
            "parent": np.repeat([f"County {number % 5}" for number in range(60)], 25),
            "year": np.tile(years, 60),
            "population": people.ravel(),
        }
    )
    return table[table.population.notna() | table.place.isin(["0002", "0003"])]


def series_of_places():
    towns = example("towns")
    symptoms = example("symptoms")
    patchy = symptoms.copy()
    patchy.loc[(patchy.place == "0102") & (patchy.year == 2014), "tax_returns"] = np.nan
    patchy.loc[(patchy.place == "0201") & (patchy.year >= 2022), "vehicles"] *= 2
    patchy.loc[(patchy.place == "0101") & (patchy.year == 2016), "population"] = 1700
    last_total = towns[towns.year == 2024].population.sum()
    return {
        "troubled-towns": stored(troubled_towns()),
        "towns-every-five-years": stored(troubled_towns().query("year % 5 == 4")),
        "lasting-towns": stored(towns[~towns.place.isin(["0303", "0304"])]),
        "town-total": stored(towns.groupby("year", as_index=False).population.sum()),
        "control": stored(yearly(np.round(last_total * 1.006 ** np.arange(1, 21)), first_year=2025)),
        "changes": {"csv": BOUNDARY_CHANGES, "parameters": {}},
        "patchy-symptoms": stored(patchy),
        "net-migration": stored(yearly(np.random.default_rng(2).normal(-20, 60, 30).round(), "net_migration")),
    }


def series_of_mortality():
    single = example("mortality")
    abridged = regroup(single, [0, 1, *range(5, 90, 5)], ["deaths", "exposure"])
    rates = abridged.assign(rate=abridged.deaths / abridged.exposure)[["sex", "age", "year", "rate"]]
    holed = abridged.astype({"deaths": float})
    holed.loc[(holed.age == "40-44") & (holed.year == 2000), "deaths"] = np.nan
    holed.loc[(holed.age == "60-64") & (holed.year == 2010), "deaths"] = 0
    standard = rates[(rates.sex == "female") & (rates.year == 2000)].drop(columns="sex")
    survivors = np.exp(-np.cumsum([0, *ages.death_rates(range(85), 1).ravel()]))
    return {
        "abridged": stored(abridged),
        "abridged-deaths": stored(abridged.drop(columns="exposure")),
        "abridged-exposure": stored(abridged.drop(columns="deaths")),
        "abridged-rates": stored(rates),
        "abridged-per-1000": stored(rates.assign(rate=rates.rate * 1000), unit="per 1,000"),
        "abridged-every-five-years": stored(abridged[abridged.year % 5 == 4]),
        "abridged-with-holes": stored(holed[holed.year != 1995]),
        "small-mortality": stored(ages.mortality(steps=20, exposure=400)),
        "standard-rates": stored(standard),
        "standard-survivors": stored(ages.by_age([*map(str, range(85)), "85+"], [2000], lx=survivors[:, None])),
    }


def skewed_fertility(steps, seed):
    """On a symmetric pattern a gamma curve has no best fit, and where its search stops depends on the processor."""
    random = np.random.default_rng(seed)
    age = np.arange(15, 50)
    scale = 2.2 + random.normal(0.01, 0.01, steps).cumsum()
    shares = stats.gamma.pdf(age[:, None] + 0.5 - 13, 6, scale=scale) * random.lognormal(0, 0.02, (len(age), steps))
    tfr = 2 * np.exp(random.normal(0, 0.02, steps).cumsum())
    return ages.by_age(age, range(2025 - steps, 2025), rate=tfr * shares / shares.sum(axis=0))


def series_of_fertility():
    single = example("fertility")
    groups = ages.grouped(skewed_fertility(steps=35, seed=0), "rate")
    counts = single.assign(births=(single.rate * 30_000).round(), exposure=30_000).drop(columns="rate")
    few = skewed_fertility(steps=30, seed=3)
    few = few.assign(births=np.random.default_rng(3).poisson(few.rate * 80), exposure=80).drop(columns="rate")
    regions = [skewed_fertility(steps=25, seed=seed).assign(region=name) for seed, name in enumerate(["east", "west"])]
    holed = single[single.year != 2001].copy()
    holed.loc[(holed.age == "30") & (holed.year == 2010), "rate"] = np.nan
    holed.loc[(holed.age == "45") & (holed.year < 1992), "rate"] = 0
    return {
        "fertility-groups": stored(groups),
        "fertility-groups-per-1000": stored(groups.assign(rate=groups.rate * 1000)),
        "fertility-every-five-years": stored(groups[groups.year % 5 == 4]),
        "fertility-counts": stored(counts),
        "fertility-births": stored(counts.drop(columns="exposure")),
        "fertility-exposure": stored(counts.drop(columns="births")),
        "small-fertility": stored(few),
        "fertility-regions": stored(pd.concat(regions)),
        "fertility-with-holes": stored(holed),
    }


def series_of_people():
    random = np.random.default_rng(4)
    people = example("population")
    groups = regroup(people, list(range(0, 90, 5)), ["population"])
    migrants = ages.by_age(range(18, 40), [2024, 2030], migration=random.normal(120, 150, (22, 2)).round())
    categories = []
    for name in CATEGORIES:
        logits = random.normal(0, 0.5, (3, 1)) + random.normal(0.01, 0.03, (3, 20)).cumsum(axis=1)
        shares = ages.by_age(["20-39", "40-64", "65+"], range(2005, 2025), share=special.expit(logits))
        categories.append(shares.assign(category=name))
    headship = example("headship")
    counted = headship.assign(households=(headship.headship_rate * 500_000).round(), population=500_000)
    edges = headship[headship.year != 2010].copy()
    edges.loc[(edges.age == "15-24") & (edges.year.isin([1998, 1999, 2000, 2015])), "headship_rate"] = 0
    positions = example("positions")
    few = positions.assign(count=random.poisson(positions["count"] / 500))
    return {
        "people-every-five-years": stored(groups[groups.year.isin([2014, 2019, 2024])]),
        "four-censuses": stored(groups[groups.year.isin([2014, 2019, 2024, 2029])]),
        "women": stored(people[(people.sex == "female") & people.year.between(2019, 2024)]),
        "people-at-year-end": stored(people[people.year == 2023], reference_date="12-31"),
        "migrants": stored(pd.concat([migrants.assign(sex="female"), migrants.assign(sex="male")])),
        "categories": stored(pd.concat(categories)),
        "headship-counts": stored(counted.drop(columns="headship_rate")),
        "headship-with-edges": stored(edges),
        "small-positions": stored(few[few.year != 2016].replace({"position": {"other": "lodger"}})),
    }


def all_series():
    examples = {name: stored(example(name), **description) for name, description in DESCRIPTIONS.items()}
    return examples | series_of_places() | series_of_mortality() | series_of_fertility() | series_of_people()


def run(series, options=None, *, read_again=None, central_only=False, **fields):
    case = {"run": {"series": series, "options": options or {}, **fields}}
    if read_again:
        case["read_again"] = {"horizon": read_again, "levels": [50, 99]}
    if central_only:
        case["central_only"] = True
    return case


def of_model(model, horizon, cases):
    common = {"model": model, "horizon": horizon} if horizon else {"model": model}
    return {f"{model}-{name}": case | {"run": common | case["run"]} for name, case in cases.items()}


def baselines(model):
    cases = {
        "default": run("towns", read_again=40),
        "paper": run("towns", PAPER),
        "troubled": run("troubled-towns"),
        "may-go-negative": run("troubled-towns", {"non_negative": False}),
        "net-migration": run("net-migration"),
        "held-at-zero": run("town-total", {"non_negative": True}),
        "five-year-steps": run("towns-every-five-years", horizon=6),
        "narrowed": run("towns", where={"parent": ["North County"]}, from_year=2010, to_year=2020),
    }
    return of_model(model, 25, cases)


def arima():
    events = [{"year": 1999, "kind": "pulse"}, {"year": 2010, "kind": "step"}, {"year": 2030, "kind": "step"}]
    fixed = {"ar2": 0, "step_2030": 0.05}
    cases = {
        "default": run("births", read_again=40),
        "paper": run("births", PAPER | {"order": [1, 1, 1]}),
        "towns": run("towns"),
        "troubled": run("troubled-towns", {"order": [1, 1, 0], "constant": True}),
        "events": run("births", {"order": [2, 1, 0], "transform": "log", "interventions": events, "fixed": fixed}),
        "stationary": run("net-migration", {"order": [1, 0, 0], "non_negative": False}),
        "second-differences": run("births", {"order": [0, 2, 1], "constant": False, "non_negative": True}),
        "logit": run("headship", {"order": [0, 1, 1], "constant": True, "transform": "logit"}),
    }
    return of_model("arima", 25, cases)


def births_arima():
    survival = {"survival": "survival"}
    cases = {
        "default": run("births", inputs=survival, read_again=50),
        "paper": run("births", PAPER, inputs=survival),
        "other-cycle": run("births", {"method": "anchored", "generation_length": 31, "cycle_modulus": 0.7}),
        "least-squares": run("births", {"method": "least_squares", "order": [2, 1, 0]}),
        "fixed": run("births", {"order": [1, 1, 1], "fixed": {"ar1": 0.6, "ma1": -0.3}}),
        "short-history": run("births", from_year=2005),
    }
    return of_model("births_arima", 40, cases)


def municipal(model):
    cases = {
        "default": run("towns", read_again=30),
        "paper": run("towns", PAPER),
        "troubled": run("troubled-towns", seed=7),
        "five-year-steps": run("towns-every-five-years", horizon=6),
        "one-place": run("town-total"),
        "boundary-changes": run("towns", inputs={"boundary_changes": "changes"}),
        "control-series": run("towns", inputs={"control_total": "control"}),
        "control-and-changes": run("towns", inputs={"control_total": "control", "boundary_changes": "changes"}),
        # Release 1.0.0 took the run's bounds for those of a log-normal distribution, which they are not.
        "control-run": run("towns", inputs={"control_total": {"run": "drift-held-at-zero"}}, central_only=True),
    }
    if model == "municipal_ar2":
        cases["no-fallback"] = run("troubled-towns", {"fallback": False})
        cases["wider-limit"] = run("troubled-towns", {"variance_limit": 0.08})
    return of_model(model, 20, cases)


def censal_ratio():
    control = {"control_total": "state"}
    cases = {
        "default": run("symptoms", inputs=control),
        "paper": run("symptoms", PAPER, inputs=control),
        "no-control": run("symptoms"),
        "scaled": run("symptoms", {"scale": True}, inputs=control),
        "one-census-one-symptom": run("symptoms", {"census_years": [2010], "symptoms": ["vehicles"]}, inputs=control),
        "patchy": run("patchy-symptoms", inputs=control),
        "control-run": run("symptoms", inputs={"control_total": {"run": "drift-state"}}, central_only=True),
    }
    state = of_model("drift", 4, {"state": run("state", to_year=2020)})
    return state | of_model("censal_ratio", None, cases)


def age_patterns():
    """What `lee_carter` and `brass` have in common."""
    return {
        "default": run("mortality"),
        "abridged": run("abridged", read_again=60, seed=3),
        "paper": run("abridged", PAPER),
        "classic": run("abridged", CLASSIC),
        "fitted": run("abridged", {"jump_off": "fitted", "transform": "log"}),
        "observed": run("abridged", {"jump_off": "observed"}),
        "older-ages-pooled": run("abridged", {"ages": [0, 79], "older_ages": "pool", "jump_off": "smoothed"}),
        "older-ages-dropped": run("abridged", {"ages": [20, 79], "older_ages": "drop"}),
        "exposure-input": run("abridged-deaths", inputs={"exposure": "abridged-exposure"}),
        "rates": run("abridged-rates"),
        "per-1000": run("abridged-per-1000"),
        "five-year-steps": run("abridged-every-five-years", horizon=8),
        "holes": run("abridged-with-holes"),
        "small-population": run("small-mortality", horizon=20),
        "proportions": run("headship", {"transform": "logit"}),
        "proportions-paper": run("headship", PAPER),
        "proportions-with-edges": run("headship-with-edges"),
    }


def lee_carter():
    cases = {
        "poisson": run("abridged", {"method": "poisson"}),
        "poisson-holes": run("abridged-with-holes", {"method": "poisson"}),
        "poisson-small-population": run("small-mortality", {"method": "poisson"}, horizon=20),
        "not-adjusted": run("abridged", {"adjust": "none", "drift_error": False}),
        "adjusted-to-deaths": run("abridged", {"adjust": "deaths", "smooth_trend": False}),
        "adjusted-by-age": run("abridged", {"adjust": "deaths_by_age"}),
        "ar1": run("abridged", {"index_model": "ar1", "adjust": "e0"}),
        "recent-trend": run("abridged", {"recent_trend": True}),
        "coherent": run("mortality", {"coherent": True}, horizon=30),
        "coherent-poisson-recent": run("abridged", {"coherent": True, "method": "poisson", "recent_trend": True}),
    }
    return of_model("lee_carter", 40, age_patterns() | cases)


def brass():
    cases = {
        "general-standard": run("abridged", {"standard": "general"}),
        "standard-of-rates": run("abridged", {"standard": "input"}, inputs={"standard": "standard-rates"}),
        "standard-of-survivors": run("mortality", inputs={"standard": "standard-survivors"}, where={"sex": ["male"]}),
        "curvature": run("headship", {"curvature": True, "standard": "mean"}),
    }
    return of_model("brass", 40, age_patterns() | cases)


def fertility_schedules():
    """What `pca_var` and `fertility_curve` have in common."""
    return {
        "default": run("fertility", inputs={"population": "population"}, read_again=12),
        "paper": run("fertility", PAPER),
        "fitted": run("fertility-groups", {"jump_off": "fitted", "damping": 0.95}),
        "weights": run("fertility-groups", {"peak_ages": [20, 34], "peak_weight": 4, "indicator_years": [2000, 2001]}),
        "fewer-ages": run("fertility", {"ages": [17, 43]}, seed=5),
        "per-1000": run("fertility-groups-per-1000", {"per": 1000}, inputs={"population": "population"}),
        "five-year-steps": run("fertility-every-five-years", horizon=6),
        "counts": run("fertility-counts"),
        "exposure-input": run("fertility-births", inputs={"exposure": "fertility-exposure"}),
        "small-population": run("small-fertility"),
        "regions": run("fertility-regions"),
        "holes": run("fertility-with-holes"),
        "population-run": run("fertility", inputs={"population": {"run": "cohort_component-chain"}}, horizon=25),
    }


def pca_var():
    terms = [
        {"equation": "log_tfr", "variable": "log_tfr", "lag": 1},
        {"equation": "score1", "variable": "log_tfr", "lag": 2},
    ]
    cases = {
        "unrestricted": run("fertility", {"restrictions": "none", "components": 2, "lags": 1}),
        "listed-terms": run("fertility", {"restrictions": terms, "joint": True}),
    }
    return of_model("pca_var", 30, fertility_schedules() | cases)


def fertility_curve():
    cases = {"double-exponential": run("fertility", {"curve": "double_exponential"})}
    return of_model("fertility_curve", 30, fertility_schedules() | cases)


def cohort_component():
    fixed = {"mortality": "mortality", "fertility": "fertility"}
    drawn = {"mortality": {"run": "lee_carter-coherent"}, "fertility": {"run": "pca_var-default"}}
    rivals = {"mortality": {"run": "brass-default"}, "fertility": {"run": "fertility_curve-default"}}
    grouped = {"mortality": {"run": "lee_carter-abridged"}, "fertility": {"run": "pca_var-fitted"}}
    counted = {"mortality": "abridged-deaths", "exposure": "abridged-exposure", "fertility": "fertility-groups"}
    per_1000 = {"mortality": "abridged-per-1000", "fertility": "fertility-groups"}
    few = {"paths": 100}
    own = {"age_bands": {"school": [6, 11], "old": [80, None]}, "working_ages": [20, 66], "sex_ratio_at_birth": 1.07}
    cases = {
        "default": run("population", to_year=2024, inputs=fixed),
        "paper": run("population", PAPER, to_year=2024, inputs=fixed),
        "chain": run("population", to_year=2024, inputs=drawn),
        "rivals": run("population", few | own | {"migration": "zero"}, to_year=2024, inputs=rivals, seed=2),
        "classic": run("population", few | CLASSIC | {"migration": "residual"}, to_year=2024, inputs=drawn),
        "short-window": run("population", few | {"migration_window": 5}, to_year=2024, inputs=fixed, read_again=40),
        "migrants": run(
            "population", few | {"migration": "given"}, to_year=2024, inputs=fixed | {"migration": "migrants"}
        ),
        "one-sex": run("women", few, inputs=fixed),
        "year-end": run("people-at-year-end", few, inputs=drawn),
        "five-year-steps": run("people-every-five-years", inputs=grouped, horizon=8),
        "five-year-residual": run("four-censuses", {"migration": "residual"}, inputs=fixed, horizon=8),
        "exposure-input": run("people-every-five-years", inputs=counted, horizon=8),
        "per-1000": run("people-every-five-years", inputs=per_1000, horizon=8),
    }
    return of_model("cohort_component", 25, cases)


def headship():
    people = {"population": "population"}
    cases = {
        "default": run("headship", inputs=people, read_again=30),
        "paper": run("headship", PAPER, inputs=people),
        "series-a": run("headship", {"scenario": "series_a"}),
        "middle": run("headship", {"scenario": "middle"}),
        "constant": run("headship", {"scenario": "constant"}),
        "regression-1978": run("headship", {"scenario": "regression_1978", "target_horizon": 10}, inputs=people),
        "whole-slope": run("headship", {"slope_share": 1}),
        "counts": run("headship-counts"),
        "edges": run("headship-with-edges"),
        "categories": run("categories", {"categories": CATEGORIES}, inputs=people, seed=4),
        "population-run": run("headship", inputs={"population": {"run": "cohort_component-chain"}}),
    }
    return of_model("headship", 25, cases)


def household_positions():
    people = {"population": "population"}
    cases = {
        "default": run("positions", inputs=people),
        "paper": run("positions", PAPER, inputs=people),
        "brass-curvature": run("positions", {"method": "brass", "curvature": True}),
        "lee-carter": run("positions", {"method": "lee_carter", "coherent": True}, inputs=people, horizon=15),
        "lee-carter-classic": run("positions", CLASSIC | {"method": "lee_carter"}, horizon=15),
        "not-coherent": run("positions", {"coherent": False, "other_household_size": 3}, inputs=people, horizon=15),
        "small-population": run("small-positions", {"positions": {"lodger": "other"}}, horizon=5, read_again=15),
        "population-run": run("positions", inputs={"population": {"run": "cohort_component-chain"}}, horizon=15),
    }
    return of_model("household_positions", 25, cases)


def publications():
    overrides = [
        {"place": "0102", "year": 2025, "population": 9000, "reason": "Special census"},
        {"place": "0203", "year": 2027, "population": 2500, "reason": "Court order"},
    ]
    brackets = [{"from_population": 0, "coefficient": "0.6"}, {"from_population": 9100, "coefficient": "0.8"}]
    weights = {"places": {"0020": "1.5"}, "tiers": [{"from_population": 0, "weight": "1.1"}]}
    sub_pools = {f"County {number}": "0.2" for number in range(5)}
    editions = {
        "municipal_pooled-edition": ("municipal_pooled-boundary-changes", overrides),
        "municipal_pooled-controlled-edition": ("municipal_pooled-control-series", overrides),
        "municipal_ar2-edition": ("municipal_ar2-troubled", []),
        "drift-edition": ("drift-default", overrides),
    }
    allocations = {
        "municipal_pooled-edition-per-capita": ("municipal_pooled-edition", 2034, {}),
        "municipal_pooled-edition-brackets": ("municipal_pooled-edition", 2027, {"brackets": brackets}),
        "municipal_pooled-controlled-edition-limits": (
            "municipal_pooled-controlled-edition",
            2030,
            {"base_amount": "5000.00", "floor": "30000.00", "cap": "200000.00"},
        ),
        "municipal_ar2-edition-sub-pools": (
            "municipal_ar2-edition",
            2030,
            {"sub_pools": sub_pools, "weights": weights},
        ),
        "drift-edition-per-capita": ("drift-edition", 2030, {}),
    }
    cases = {}
    for name, (published, changes) in editions.items():
        cases[name] = {"edition": {"run": published, "overrides": changes}}
    for name, (edition, year, rules) in allocations.items():
        cases[name] = {"of": edition, "allocation": {"year": year, "pool": "1000000.00", "rules": rules}}
    return cases


def backtest(series, *models, **fields):
    return {"backtest": {"series": series, "candidates": [{"model": model} for model in models], **fields}}


def backtests():
    places = ("municipal_pooled", "municipal_ar2", "constant")
    # County 0 has a place that is fitted exactly. Its outcomes lie on its bounds, so the last bit decides coverage.
    scored = {"parent": ["County 1", "County 2", "County 3", "County 4"]}
    schedules = {"mortality": "mortality", "fertility": "fertility"}
    return {
        "municipal_pooled-backtest": backtest(
            "troubled-towns", *places, origins=[2009, 2018], horizon=5, score_where=scored
        ),
        "municipal_ar2-backtest-in-logs": backtest(
            "lasting-towns", "municipal_ar2", "drift", origins=[2015, 2020], horizon=4, scale="log", window=10
        ),
        "lee_carter-backtest": backtest(
            "abridged", "lee_carter", "brass", "drift", origins=[2014], horizon=10, table="life_expectancy"
        ),
        "pca_var-backtest": backtest("fertility-counts", "pca_var", "constant", origins=[2014], weights="exposure"),
        "headship-backtest": backtest("headship", "headship", "drift", origins=[2010, 2016], horizon=8),
        "cohort_component-backtest": backtest(
            "population", "cohort_component", "drift", origins=[2019], to_year=2024, table="total", inputs=schedules
        ),
    }


def all_cases():
    return (
        baselines("constant")
        | baselines("drift")
        | arima()
        | births_arima()
        | municipal("municipal_ar2")
        | municipal("municipal_pooled")
        | censal_ratio()
        | lee_carter()
        | brass()
        | pca_var()
        | fertility_curve()
        | cohort_component()
        | headship()
        | household_positions()
        | publications()
        | backtests()
    )
