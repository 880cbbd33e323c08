"""Tables from a real PostgreSQL and a real SQLite. No SQL Server is at hand, so only its driver is tried."""

import socket
import sqlite3
import time
import traceback
from contextlib import closing
from types import SimpleNamespace

import pytest
import yaml

from cellwright.intake import check_plant, read_plant
from cellwright.intake.databases import address, snapshot
from cellwright.schemas.errors import InputError, UnsettledInput
from tests.intake.reading import ROUTINGS, notes, rows, save
from tests.intake.test_documented import block
from tests.postgresql import WORD, running_postgresql
from tests.processes import eventually

TABLES = """
    DROP TABLE IF EXISTS operations; DROP TABLE IF EXISTS orders;
    CREATE TABLE operations (item text, seq integer, centre text, hours numeric(8, 3));
    INSERT INTO operations VALUES ('007', 10, 'Saw', 1.25), ('007', 20, 'Lathe', 2), ('Größe', 10, 'Saw', 0.5);
    CREATE TABLE orders (item text, ordered integer, status text);
    INSERT INTO orders VALUES ('007', 5, 'open'), ('007', 6, 'open, late'), ('Größe', 7, 'open'), ('007', 99, 'shut');
"""
STEPS = "SELECT item AS part, seq AS step, centre AS machine, hours AS run_time FROM operations"
ORDERS = "SELECT item AS part, ordered AS quantity FROM orders WHERE status = 'open'"


@pytest.fixture(scope="module")
def server():
    with running_postgresql() as running:
        yield running


@pytest.fixture
def postgresql(server, monkeypatch):
    server.sql(TABLES)
    monkeypatch.setenv("ERP_URL", server.url)
    return server


@pytest.fixture
def sqlite(tmp_path, monkeypatch):
    def sql(statement):
        with closing(sqlite3.connect(tmp_path / "erp #1.db", isolation_level=None)) as connection:
            run = connection.execute if statement.startswith("SELECT") else connection.executescript
            return run(statement).fetchall()

    sql(f"PRAGMA journal_mode = WAL; {TABLES}")
    monkeypatch.setenv("ERP_URL", "sqlite:///erp #1.db")
    return SimpleNamespace(sql=sql)


@pytest.fixture(params=["postgresql", "sqlite"])
def database(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The pauses between tries, which take no time."""
    taken = []
    monkeypatch.setattr(snapshot, "time", SimpleNamespace(monotonic=time.monotonic, sleep=taken.append))
    return taken


def plant(folder, timeout=60, **queries):
    sources = {table: {"database": "ERP_URL", "query": query, "timeout": timeout} for table, query in queries.items()}
    return save(folder, yaml=yaml.safe_dump({"sources": sources}))


def refusal(folder, kind=InputError):
    """The message. Neither it nor the traceback that Prefect would log may hold the password or the host."""
    with pytest.raises(InputError) as caught:
        read_plant(folder)
    assert isinstance(caught.value, UnsettledInput) == (kind is UnsettledInput)
    logged = "".join(traceback.format_exception(caught.value))
    assert WORD not in logged
    assert "127.0.0.1" not in logged
    return str(caught.value)


def after_the_first_query(monkeypatch, action):
    batches, calls = snapshot._batches, []

    def watched(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            action()
        return batches(*arguments)

    monkeypatch.setattr(snapshot, "_batches", watched)


def test_the_manuals_example_is_read_and_kept(database, tmp_path):
    save(tmp_path, yaml=block("Databases", "yaml", "input.md"), machines="machine,owned\nSaw,2\nLathe,1")
    read = read_plant(tmp_path, {"reading.decimal": ","})
    assert rows(read, "routings") == [("007", "10", "Saw", 75), ("007", "20", "Lathe", 120), ("Größe", "10", "Saw", 30)]
    assert rows(read, "demand", "part", "quantity") == [("007", 11), ("Größe", 7)]
    assert rows(read, "machines", "machine", "owned") == [("Lathe", 1), ("Saw", 2)]
    assert read.origins["input.demand"] == ("sources.demand.query", "sources.demand.query.csv")
    query, fetched = (read.files[name].decode() for name in read.origins["input.demand"])
    assert query == read.settings.sources["demand"].query
    assert sorted(fetched.splitlines()) == ["007,11", "Größe,7", "part,quantity"]
    assert "erp #1.db:" not in notes(tmp_path)


def test_typed_values_are_read_by_value(postgresql, tmp_path):
    name = "12345678901234567890123"
    steps = f"SELECT {name}.00 AS part, 1 AS step, ARRAY['Saw', 'Mill'] AS machine, interval '1d 90s' AS run_time"
    orders = f"SELECT '{name}'::char(30) AS part, 1.250 AS quantity, timestamptz '2026-03-04 12:00+00' AS due_date;"
    read = read_plant(plant(tmp_path, routings=steps, demand=orders))
    assert rows(read, "routings", "part", "machine", "run_time") == [(name, "Mill", 1441.5), (name, "Saw", 1441.5)]
    assert rows(read, "demand") == [("2026-03-04", name, 1.25)]


def test_a_list_joins_queries_and_files(sqlite, tmp_path):
    entries = [{"database": "ERP_URL", "query": STEPS}, {"file": "more.csv"}]
    read = read_plant(save(tmp_path, more=ROUTINGS, yaml=yaml.safe_dump({"sources": {"routings": entries}})))
    assert read.tables["input.routings"].height == 6
    assert read.origins["input.routings"] == ("more.csv", "sources.routings.0.query", "sources.routings.0.query.csv")


def test_a_bad_cell_is_named_by_query_row_and_column(sqlite, tmp_path):
    sqlite.sql("UPDATE operations SET hours = 'soon' WHERE seq = 20")
    assert refusal(plant(tmp_path, routings=STEPS)).startswith("sources.routings.query, row 2, column run_time: ")


def test_the_advice_of_check_works_and_costs_no_further_query(sqlite, tmp_path, monkeypatch):
    asked_again = []
    after_the_first_query(monkeypatch, lambda: asked_again.append(True))
    advice = check_plant(plant(tmp_path, routings=STEPS.replace("AS machine", "AS usual_machine_xy"))).suggestion
    assert not asked_again
    assert rows(save(tmp_path, yaml=advice), "routings", "machine") == [("Saw",), ("Lathe",), ("Saw",)]


def test_all_tables_are_from_one_snapshot(database, tmp_path, monkeypatch):
    after_the_first_query(monkeypatch, lambda: database.sql("UPDATE operations SET hours = 9"))
    plant(tmp_path, demand=ORDERS, routings=STEPS)
    assert rows(tmp_path, "routings", "run_time") == [(1.25,), (2,), (0.5,)]
    assert rows(tmp_path, "routings", "run_time") == [(9,)] * 3


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM orders RETURNING *",
        "SELECT 1; COMMIT; DELETE FROM orders; COMMIT",
        "WITH gone AS (DELETE FROM orders RETURNING *) SELECT * FROM gone",
        "WITH one AS (SELECT 1) DELETE FROM orders RETURNING *",
    ],
)
def test_a_query_cannot_write(database, tmp_path, query):
    said = refusal(plant(tmp_path, routings=query))
    assert "Only a SELECT is run" in said or "refuses the query" in said
    assert database.sql("SELECT count(*) FROM orders") == [(4,)]


def test_nor_can_a_function_that_it_calls(postgresql, tmp_path):
    postgresql.sql("CREATE SEQUENCE numbers")
    assert "read-only transaction" in refusal(plant(tmp_path, routings="SELECT nextval('numbers')"))


def test_a_wrong_or_empty_query_is_named(database, tmp_path):
    said = refusal(plant(tmp_path, routings=STEPS, demand="SELECT * FROM ordres"))
    assert said.startswith("sources.demand.query: The database in ERP_URL refuses the query: ")
    assert "ordres" in said
    assert "query gives no rows" in refusal(plant(tmp_path, routings=f"{STEPS} WHERE 1 = 0"), UnsettledInput)


def test_an_endless_query_is_given_up(database, tmp_path):
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT count(*) FROM n"
    assert "no answer within 0.3 seconds" in refusal(plant(tmp_path, timeout=0.3, routings=endless), UnsettledInput)
    if hasattr(database, "port"):
        eventually(lambda: not database.sql("SELECT 1 FROM pg_stat_activity WHERE application_name = 'cellwright'"), 60)


def test_a_server_that_falls_silent_is_given_up(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("ERP_URL", f"postgres://planner:{WORD}@127.0.0.1:{silent.getsockname()[1]}/erp")
        assert "no answer within" in refusal(plant(tmp_path, timeout=0.3, routings=STEPS), UnsettledInput)


def test_a_server_that_restarts_between_queries_is_read_afresh(postgresql, tmp_path, monkeypatch, pauses):
    def restart():
        postgresql.start()
        postgresql.sql("UPDATE orders SET ordered = 1")

    after_the_first_query(monkeypatch, postgresql.stop)
    snapshot.time.sleep = lambda pause: pauses.append(pause) or (len(pauses) == 2 and restart())
    assert rows(plant(tmp_path, demand=ORDERS, routings=STEPS), "demand", "quantity") == [(1,), (1,)]
    assert pauses == [1, 2]


@pytest.mark.parametrize("url", ["postgresql://planner:{}@127.0.0.1:{}/erp", "mssql://planner:{}@127.0.0.1:{}/erp"])
def test_a_server_that_stays_away_is_left_for_a_later_run(tmp_path, monkeypatch, pauses, url):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("ERP_URL", url.format(WORD, closed.getsockname()[1]))
        assert "ERP_URL cannot be reached" in refusal(plant(tmp_path, routings=STEPS), UnsettledInput)
    assert pauses == [1, 2, 4]


def test_a_missing_sqlite_file_is_not_created(tmp_path, monkeypatch):
    monkeypatch.setenv("ERP_URL", f"sqlite:///{tmp_path / 'erp.db'}")
    assert "unable to open" in refusal(plant(tmp_path, routings=STEPS), UnsettledInput)
    assert not (tmp_path / "erp.db").exists()


def test_a_wrong_password_is_tried_once(postgresql, tmp_path, monkeypatch, pauses):
    monkeypatch.setenv("ERP_URL", postgresql.url.replace(WORD, f"{WORD}-2"))
    assert "password authentication failed" in refusal(plant(tmp_path, routings=STEPS))
    assert (pauses, postgresql.log.read_text().count("authentication failed")) == ([], 1)


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("", "ERP_URL is not set"),
        (f"Server=127.0.0.1;Password={WORD}", "holds no URL"),
        (f"postgresql://planner:one@{WORD}@127.0.0.1/erp", "write @ as %40"),
        (f"postgresql://planner:{WORD}", "holds no URL"),
        (f"oracle://planner:{WORD}@127.0.0.1/erp", "holds no URL"),
    ],
)
def test_an_unfit_url_is_refused_unseen(tmp_path, monkeypatch, url, said):
    monkeypatch.setenv("ERP_URL", url)
    assert said in refusal(plant(tmp_path, routings=STEPS))


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ({"database": f"postgresql://planner:{WORD}@127.0.0.1/erp", "query": STEPS}, "write only its name here"),
        ({"database": f"Password={WORD}"}, "write only its name here"),
        (f"postgresql://planner:{WORD}@127.0.0.1/erp", "Setting sources.routings"),
        ({"query": STEPS}, "give both"),
        ({"database": "ERP_URL", "query": STEPS, "file": "routings.csv"}, "give either"),
    ],
)
def test_an_unfit_entry_is_refused_unseen(tmp_path, entry, said):
    assert said in refusal(save(tmp_path, yaml=yaml.safe_dump({"sources": {"routings": entry}})))


def test_a_missing_driver_is_named(postgresql, tmp_path, monkeypatch):
    monkeypatch.setattr(address, "find_spec", lambda _: None)
    assert "pip install '.[postgresql]'" in refusal(plant(tmp_path, routings=STEPS))


@pytest.mark.parametrize(
    ("query", "reads"),
    [
        ("-- drop nothing\nSELECT [update], 'it''s a delete', last_update /* into */ FROM t", True),
        ("SELECT * INTO copy FROM t", False),
        ("SELECT 1DELETE FROM t", False),
        ("SELECT '--' EXEC wipe", False),
    ],
)
def test_sql_server_gets_no_query_with_a_word_that_writes(query, reads):
    assert address.KINDS["mssql"].only_reads(query) == reads
