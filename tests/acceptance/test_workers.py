"""Real processes, and a real Postgres. benchmarks/faults.py has the long forms."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import psycopg
import pytest

from benchmarks import faults
from cohortcast.server.store.database import Database
from tests.support import postgres, serving
from tests.support.client import refused

# Automatic ARIMA on these takes far longer than any test waits.
SLOW = faults.towns(8000, 30)


def status(api, run):
    return api.get(run["links"]["self"]).json()["status"]


def start_slow(api):
    api.upload("slow", SLOW)
    run = api.try_run("arima", "slow", wait=0).json()
    serving.until(lambda: status(api, run) == "running")
    return run


def task_state(url):
    with closing(Database(url)) as database, database.reading() as connection:
        return tuple(connection.exec_driver_sql("SELECT status, attempt, losses FROM tasks").first() or ())


@pytest.fixture
def own_postgres(postgres_server):
    if not postgres.binaries():
        pytest.skip("restarting Postgres needs its binaries")
    with postgres.own_server(durable=False) as started:
        yield started


def outcome(runs):
    return {"accepted": runs, "stored": runs, "same hash": runs, "strays": 0, "500s": 0}


@pytest.mark.slow
def test_runs_end_once_though_serve_is_killed(tmp_path):
    assert outcome(16).items() <= faults.survive(f"sqlite:///{tmp_path}/faults.db", 16, 2).items()


@pytest.mark.slow
def test_runs_end_once_though_everything_is_killed_and_postgres_restarts(own_postgres):
    url, control = own_postgres
    assert outcome(16).items() <= faults.survive(url, 16, 3, lambda: control("restart")).items()


@pytest.mark.slow
def test_twenty_clients_lose_nothing(database_url):
    assert faults.crowd(database_url) == {"versions": 40, "editions": 20}


def test_while_the_database_is_away_the_answer_is_503(own_postgres):
    url, control = own_postgres
    with serving.as_command(url) as api:
        api.publish("towns", api.fit("constant", faults.towns(3)))
        assert api.get("/v1/publications/towns/places/000001").is_success
        control("restart")
        assert api.get("/v1/publications/towns/places/000001").is_success  # though its connection is stale
        control("stop")
        for address in ("/health/ready", "/v1/runs", "/v1/publications/towns/places/000001"):
            refused(response := api.get(address), "database_unavailable", 503)
            assert response.headers["retry-after"]
        assert api.get("/health/live").is_success
        control("start")
        assert api.run("drift", "data")["status"] == "succeeded"


def test_a_read_only_server_still_answers_reads_and_stores_nothing(own_postgres):
    url, control = own_postgres

    def set_read_only(setting):
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute(f"ALTER SYSTEM SET default_transaction_read_only = {setting}")
        control("restart")

    with serving.in_process(url) as api:
        api.publish("towns", api.fit("constant", faults.towns(3)))
        set_read_only("on")
        for response in (api.try_run("drift", "data"), api.try_upload("data", faults.towns(4))):
            refused(response, "database_unavailable", 503)
        assert api.get("/v1/publications/towns/places/000001").is_success
        set_read_only("off")
        assert (api.run("drift", "data")["version"], len(api.rows("/v1/runs"))) == (1, 2)


def test_a_machine_that_cannot_compute_lets_its_task_go(postgres_server, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\nif 'cohortcast.server.jobs.process' in sys.orig_argv:\n    os._exit(1)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with postgres.empty_schema(postgres_server) as url, serving.in_process(url, computing=False) as api:
        api.upload("towns", faults.towns(3))
        api.try_run("drift", "towns", wait=0)
        first_job = api.app.state.database.glance("SELECT job_id FROM tasks", ())
        with serving.worker(url):
            serving.until(lambda: api.app.state.database.glance("SELECT job_id FROM tasks", ()) != first_job, 60)
        assert task_state(url) == ("queued", 0, 0)


@pytest.mark.slow
def test_a_run_that_keeps_killing_its_process_fails_with_the_reason(database_url):
    with serving.as_command(database_url, max_attempts=2) as api:
        run = start_slow(api)
        for attempt in (1, 2):
            serving.until(lambda attempt=attempt: task_state(database_url)[:2] == ("running", attempt))
            for process in psutil.Process(api.process.pid).children():
                process.kill()
        assert api.get(run["links"]["self"], params={"wait": 60}).json()["error"]["code"] == "worker_lost"
        assert api.fit("constant", faults.towns(3))["status"] == "succeeded"


def test_a_run_is_stopped_at_its_time_limit():
    with serving.as_command(None, max_run_seconds=1) as api:
        assert api.get(start_slow(api)["links"]["self"], params={"wait": 60}).json()["error"]["code"] == "time_limit"


@pytest.mark.slow
def test_sigterm_hands_work_back_and_a_backtest_holds_no_run_up(postgres_server):
    with postgres.empty_schema(postgres_server) as url, serving.as_command(url, workers=0) as api:
        with serving.worker(url) as worker:
            run = start_slow(api)
            children = psutil.Process(worker.pid).children()
        assert (worker.returncode, status(api, run), task_state(url)) == (0, "queued", ("queued", 1, 0))
        assert not any(child.is_running() for child in children)
        api.post(run["links"]["self"] + "/cancel")

        backtest = api.try_backtest("slow", "arima", wait=0, origins=[2014, 2015, 2016]).json()
        with serving.worker(url), serving.worker(url), closing(Database(url)) as database:

            def fits_under_way():
                return database.glance("SELECT count(*) FROM tasks WHERE status = 'running'", ())[0]

            serving.until(lambda: fits_under_way() == 2)
            assert (api.fit("constant", faults.towns(3))["status"], status(api, backtest)) == ("succeeded", "running")
            api.post(backtest["links"]["self"] + "/cancel")


def test_the_log_is_json_with_request_ids_and_no_key():
    key = "a-key-for-these-tests-alone"
    with serving.as_command(admin_key=key) as api:
        api.get(f"/v1/series/forged%0Aline?key={key}", headers={"X-Request-ID": "from-the-proxy"})
        serving.until(lambda: "from-the-proxy" in api.output())
        events = [json.loads(line) for line in api.output().splitlines()[1:]]
        assert key not in api.output()
    [event] = [event for event in events if event["request_id"] == "from-the-proxy"]
    assert (event["path"], event["status"], event["caller"]) == ("/v1/series/forged\nline", 422, "environment-1")


def test_a_backup_restores_on_both_databases(own_postgres, tmp_path):
    server, _ = own_postgres
    copy = server.removesuffix("postgres") + "restored"

    def dump_and_restore():
        for program, *arguments in (
            ("pg_dump", "--format=custom", "--file", tmp_path / "dump", server),
            ("createdb", "--maintenance-db", server, "restored"),
            ("pg_restore", "--no-owner", "--dbname", copy, tmp_path / "dump"),
        ):
            subprocess.run([postgres.binaries() / program, *arguments], check=True)

    def copy_file():
        with closing(Database(f"sqlite:///{tmp_path}/a.db")) as database, database.engine.connect() as connection:
            connection.exec_driver_sql(f"VACUUM INTO '{tmp_path}/b.db'")

    for first, back_up, second in (
        (server, dump_and_restore, copy),
        (f"sqlite:///{tmp_path}/a.db", copy_file, f"sqlite:///{tmp_path}/b.db"),
    ):
        with serving.in_process(first) as api:
            api.publish("towns", run := api.fit("drift", faults.towns(3)))
            published = api.get("/v1/publications/towns/places/000001").json()
        with serving.in_process(first, computing=False) as api:
            queued = api.try_run("constant", "data", wait=0).json()
            back_up()
        with serving.as_command(second) as api:
            assert api.get("/v1/publications/towns/places/000001").json() == published
            assert api.post(run["links"]["self"] + "/replay").json()["identical"]
            assert api.get(queued["links"]["self"], params={"wait": 60}).json()["status"] == "succeeded"


@pytest.mark.slow
def test_a_busy_worker_keeps_its_run_through_an_outage(own_postgres):
    url, control = own_postgres
    with serving.as_command(url, lost_worker_seconds=3) as api:
        start_slow(api)
        control("stop")
        serving.until(lambda: "lost the database" in api.output())
        control("start")
        with closing(Database(url)) as database:
            # Both lanes come back, and the run is vouched for over more than the time that would lose it.
            lanes = "SELECT count(*) FROM procrastinate_workers WHERE last_heartbeat > pg_postmaster_start_time()"
            seen = "SELECT max(seen_at) > pg_postmaster_start_time() + interval '6s' FROM tasks"
            serving.until(lambda: database.glance(lanes, ())[0] and database.glance(seen, ())[0])
        assert task_state(url) in (("running", 1, 0), ("running", 2, 1))


def test_at_sigterm_a_waiting_client_gets_the_runs_state():
    with serving.as_command(None, workers=0) as api, ThreadPoolExecutor(1) as pool:
        api.upload("towns", faults.towns(3))
        waiting = pool.submit(api.try_run, "drift", "towns")
        serving.until(lambda: api.rows("/v1/runs"))
        api.process.terminate()
        assert waiting.result().status_code == 202
