"""A series is filtered and added to in the spellings that it was read with."""

import json

import pytest
import sqlalchemy as sa

from cohortcast.server.store.schema import series_versions
from tests.support.client import succeeded

MEN = [700, 710, 720, 730]
WOMEN = [3000, 3010, 3020, 3030]
ROWS = [f"{2017 + step},H,{MEN[step]}\n{2017 + step},M,{WOMEN[step]}\n" for step in range(4)]
SPANISH = "year,sexo,poblacion\n" + "".join(ROWS)


def in_2020(api, name):
    return {row["sex"]: row["population"] for row in api.rows(f"/v1/series/{name}/observations", year=2020)}


def add(api, name, rows):
    succeeded(api.post(f"/v1/series/{name}/observations", content="year,sexo,poblacion\n" + rows))


def test_m_selects_the_women_everywhere(service):
    service.upload("spanish", SPANISH)
    both = service.run("constant", "spanish", horizon=1)
    selected = service.run("constant", "spanish", where={"sex": ["M"]}, horizon=1)
    backtest = service.backtest("spanish", "constant", origins=[2019], score_where={"sex": ["M"]})
    service.publish("by-sex", both)
    service.upload("spanish-ahead", json.dumps({"run": both["id"]}))

    assert service.table(selected).forecast.tolist() == [3030]
    assert service.table(both, sex="M").forecast.tolist() == [3030]
    assert service.table(both, where="sex:M", horizon=2).forecast.tolist() == [3030, 3030]
    assert service.table(backtest, "cells").actual.tolist() == [3030]
    assert [row["forecast"] for row in service.rows("/v1/publications/by-sex/forecast", sex="M")] == [3030]
    assert [row["population"] for row in service.rows("/v1/series/spanish/observations", sex="M")] == WOMEN
    assert [row["population"] for row in service.rows("/v1/series/spanish-ahead/observations", sex="M")] == [3030]


def test_m_corrects_the_women_in_one_addition_after_another(api):
    api.upload("spanish", SPANISH)
    add(api, "spanish", "2020,female,3050\n")
    add(api, "spanish", "2020,M,3100\n")
    assert in_2020(api, "spanish") == {"female": 3100, "male": 730}


@pytest.mark.parametrize("added_before", [False, True])
def test_the_spellings_of_the_first_release_are_recovered(api, added_before):
    api.upload("spanish", SPANISH)
    if added_before:
        add(api, "spanish", "2020,female,3050\n")
    with api.app.state.database.writing() as connection:
        for version in connection.execute(sa.select(series_versions.c.id, series_versions.c.description)).all():
            del version.description["quantities"]
            del version.description["reading"]["spellings"]
            own_row = series_versions.update().where(series_versions.c.id == version.id)
            connection.execute(own_row.values(description=version.description))

    add(api, "spanish", "2020,M,3100\n")

    assert in_2020(api, "spanish") == {"female": 3100, "male": 730}


def test_the_same_figures_in_spanish_make_a_version_that_is_read_in_spanish(service):
    service.upload("respelt", SPANISH.replace(",M,", ",F,").replace(",H,", ",M,"))
    assert service.upload("respelt", SPANISH)["version"] == 2
    assert [row["population"] for row in service.rows("/v1/series/respelt/observations", sex="M")] == WOMEN
