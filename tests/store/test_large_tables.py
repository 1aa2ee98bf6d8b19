"""A large table is read, written and let go of in parts. The parts are made small here."""

import io
import weakref
from contextlib import closing

import numpy as np
import pyarrow.parquet as pq
import pytest

from cohortcast.core.tidy import Table
from cohortcast.files import downloads
from cohortcast.runs.forecaster import Forecaster
from cohortcast.server.store import tidy_tables
from cohortcast.server.store.database import Database
from cohortcast.server.store.migrating import migrate
from cohortcast.server.store.schema import tidy_rows
from cohortcast.server.workflows import computation
from tests.support import serving
from tests.support.client import panel

ROWS_OF_PLACES = [2, 25, 3, 10, 1]
TOWNS = Table.of(
    {
        "place": np.repeat(["01", "02", "03", "04", "05"], ROWS_OF_PLACES),
        "name": np.repeat(np.array(["Alder", None, "=Birch", "Cedar", "Dale"], dtype=object), ROWS_OF_PLACES),
        "year": np.arange(1980, 2021),
        "population": np.append(np.random.default_rng(0).normal(size=40), np.nan),
    },
    keys=("place",),
    labels=("name",),
)


@pytest.fixture
def connection(database_url):
    with closing(Database(database_url)) as database:
        migrate(database)
        with database.writing() as opened:
            yield opened


def test_a_table_that_is_read_in_parts_is_the_one_that_was_stored(connection, monkeypatch):
    stored = tidy_tables.describe(connection, tidy_tables.save(connection, TOWNS, ""))
    for rows_at_once in (1, 2, 10, 40):
        monkeypatch.setattr(tidy_tables, "ROWS_AT_ONCE", rows_at_once)
        for filters in ({}, {"year": [1981, 2020]}, {"place": ["03"]}):
            found = tidy_tables.load(connection, stored, filters)
            assert found.content_hash() == TOWNS.matching(filters).content_hash()


def test_rows_that_the_database_lost_are_not_made_up(connection, monkeypatch):
    monkeypatch.setattr(tidy_tables, "ROWS_AT_ONCE", 10)
    stored = tidy_tables.describe(connection, tidy_tables.save(connection, TOWNS, ""))
    connection.execute(tidy_rows.delete().where(tidy_rows.c.first_key == "02"))
    assert tidy_tables.load(connection, stored).content_hash() == TOWNS.take(TOWNS["place"] != "02").content_hash()


def test_a_parquet_file_of_several_row_groups_has_every_row(monkeypatch):
    monkeypatch.setattr(downloads, "ROWS_IN_A_GROUP", 10)
    written = pq.ParquetFile(io.BytesIO(downloads.parquet_file(TOWNS, {"table": "towns"})))
    assert written.num_row_groups == 5
    assert written.schema_arrow.metadata[b"provenance"] == b'{"table":"towns"}'
    expected = {name: TOWNS[name].tolist() for name in TOWNS.columns}
    expected["population"][-1] = None
    assert written.read().to_pydict() == expected


def test_a_formula_is_escaped_in_whichever_part_of_a_csv_file_it_stands(monkeypatch):
    monkeypatch.setattr(downloads, "ROWS_AT_ONCE", 10)
    text = b"".join(downloads.csv_chunks(TOWNS)).decode()
    assert text.count(",'=Birch,") == text.count("'") == 3


def test_a_worker_lets_go_of_the_series_before_it_forecasts(monkeypatch):
    gather = computation.gather
    forecast = Forecaster.forecast
    loaded = []
    held_at_forecast = []

    def noting_gather(*arguments):
        data = gather(*arguments)
        loaded.append(weakref.ref(data.table))
        return data

    def noting_forecast(*arguments):
        held_at_forecast.append(loaded[-1]() is not None)
        return forecast(*arguments)

    monkeypatch.setattr(computation, "gather", noting_gather)
    monkeypatch.setattr(Forecaster, "forecast", noting_forecast)
    with serving.in_process() as api:
        api.fit("drift", panel({"01": [100, 103, 104, 108], "02": [50, 49, 51, 52]}))
    assert held_at_forecast == [False]
