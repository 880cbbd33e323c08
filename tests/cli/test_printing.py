"""What `sql` and `show` print, from a store that needs no server."""

import re
import shutil

import pytest

from cellwright.cli.display import print_rows
from tests.checkout import ROOT

DESIGN, REPLAN = "a3738aa87331", "a32d68bf2fc2"


@pytest.fixture(autouse=True)
def two_runs(store):
    shutil.copytree(ROOT / "tests/store/format-1", store)


@pytest.fixture
def terminal(monkeypatch):
    """Makes the output a terminal of so many columns."""

    def of(columns):
        for name, value in {"TTY_COMPATIBLE": "1", "TERM": "xterm", "COLUMNS": str(columns)}.items():
            monkeypatch.setenv(name, value)

    return of


def plain(text):
    return re.sub(r"\x1b\[[\d;]*m", "", text)


def test_values_that_polars_or_python_lack_are_printed_as_text(cli):
    values = {
        "(SELECT max(started) - min(started) FROM runs)": "00:00:0",
        "INTERVAL 1 MONTH + INTERVAL 2 DAY": "1 month 2 days",
        "[{'wait': INTERVAL 3 DAY}]": "3 days",
        "'10:00:00+01'::TIMETZ": "10:00:00+01",
        "union_value(side := 'left')": "left",
        "'1011'::BIT": "1011",
        "'infinity'::DATE": "infinity",
        "'-infinity'::TIMESTAMP": "-infinity",
        "DATE '2026-01-05'": "2026-01-05",
    }
    query = "SELECT " + ", ".join(f'{value} AS "a ""{n}"""' for n, value in enumerate(values))
    (row,) = cli("sql", query, "--format", "json").json
    assert list(row) == [f'a "{n}"' for n in range(len(values))]
    table, csv = (cli("sql", query, "--format", format).out for format in ("table", "csv"))
    for text, printed in zip(values.values(), row.values(), strict=True):
        assert (text in printed, text in table, text in csv) == (True, True, True), text


def test_sums_and_decimals_are_json_numbers(cli):
    query = "SELECT sum(units) AS units, 1.25 AS share, [sum(units)] AS list FROM selection"
    (row,) = cli("sql", query, "--format", "json").json
    assert row == {"units": 13, "share": 1.25, "list": [13]}
    assert type(row["units"]) is int


@pytest.mark.parametrize(
    "query",
    [
        "PIVOT (FROM selection WHERE machine = 'Lathe') ON run USING sum(units) GROUP BY machine",
        "WITH \"größe;\" AS (FROM summary WHERE measure = 'units') "
        'PIVOT "größe;" ON run USING sum(value - 5) GROUP BY measure; -- a table that these runs lack',
    ],
)
def test_pivot(cli, query):
    (row,) = cli("sql", query, "--format", "json").json
    assert (row[DESIGN], row[REPLAN]) == (1, 2)


def test_a_pivot_does_not_let_other_statements_in(cli, tmp_path):
    pivot = "PIVOT selection ON machine USING sum(units)"
    for statement in (f"COPY ({pivot}) TO '{tmp_path / 'out'}'", f"CREATE TABLE t AS {pivot}", f"{pivot}; {pivot}"):
        assert "one SELECT or PIVOT" in cli("sql", statement, code=2).err


@pytest.mark.parametrize("columns", [40, 80])
@pytest.mark.parametrize("command", [("show", REPLAN, "stages"), ("show", REPLAN, "input.machines"), ("runs",)])
def test_a_narrow_terminal_breaks_no_number_and_no_word(cli, terminal, command, columns):
    whole = cli(*command).out
    terminal(columns)
    narrow = plain(cli(*command).out)
    assert set(whole.split()) <= set(narrow.split())
    assert max(map(len, narrow.splitlines())) <= columns


def test_columns_that_do_not_fit_follow_by_row_number(terminal, capsys):
    terminal(20)
    print_rows(["machine", "capacity", "price"], [("Lathe", 4000.0, 5000.0), ("x" * 19, 1.0, 2.0)])
    assert [line.split() for line in plain(capsys.readouterr().out).splitlines()] == [
        ["#", "machine"],
        ["1", "Lathe"],
        ["2", "x" * 17],
        ["xx"],
        [],
        ["#", "capacity", "price"],
        ["1", "4,000", "5,000"],
        ["2", "1", "2"],
    ]
