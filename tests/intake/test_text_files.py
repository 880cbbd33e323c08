import pytest

from cellwright.intake import check_plant
from cellwright.schemas.errors import UnsettledInput
from tests.intake.reading import ROUTINGS, notes, problems, refusal, rows, save


def one_machine(folder, name, encoding, **files):
    return save(folder, routings=f"part,step,machine\nP1,1,{name}\n".encode(encoding), **files)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Fräse 선반", "utf-8-sig"),
        ("Fräse 선반", "utf-16"),
        ("Fräse 선반", "utf-16-be"),
        ("Fräse 선반", "utf-32"),
        ("Größe Fräse Ø20", "cp1252"),
        ("Perçage à 5 €", "cp1252"),
        ("CNC선반 1호기", "cp949"),
        ("旋盤", "cp932"),
        ("マシニングセンタ", "cp932"),
        ("数控车床", "gbk"),
        ("车床", "gbk"),
        ("包装", "gbk"),
        ("Taşlama", "cp1254"),
    ],
)
def test_encodings(tmp_path, name, encoding):
    assert rows(one_machine(tmp_path, name, encoding), "routings", "machine") == [(name,)]


@pytest.mark.parametrize(("name", "encoding"), [("Токарный", "cp1251"), ("避绢秽口", "gbk")])
def test_another_code_page_is_refused_until_it_is_named(tmp_path, name, encoding):
    assert "reading.encoding" in refusal(one_machine(tmp_path, name, encoding))
    assert rows(save(tmp_path, yaml=f"reading: {{encoding: {encoding}}}"), "routings", "machine") == [(name,)]


@pytest.mark.parametrize("encoding", ["klingon", "rot13", "hex"])
def test_only_a_code_page_is_an_encoding(tmp_path, encoding):
    assert "reading.encoding" in refusal(save(tmp_path, routings=ROUTINGS, yaml=f"reading: {{encoding: {encoding}}}"))


def test_names_stay_text(tmp_path):
    names = ["00123", "1e5", "NA", "null", "TRUE", "1.10", '12" pipe', "Saw, big", "<b>x</b>", "O'Hara", "Wash/Dry"]
    lines = "".join('"{0}",1,"{0}"\n'.format(name.replace('"', '""')) for name in names)
    read = rows(save(tmp_path, routings=f"part,step,machine\n{lines}"), "routings", "part", "machine")
    assert sorted(read) == sorted((name, name) for name in names)


def test_one_guarding_apostrophe_is_removed(tmp_path):
    save(tmp_path, routings="part,step,machine\n'=A1,1,'-x\n''+B,1,'plain")
    assert set(rows(tmp_path, "routings", "part", "machine")) == {("=A1", "-x"), ("'+B", "'plain")}


def test_case_and_spacing_do_not_part_names(tmp_path):
    save(
        tmp_path,
        routings=" PART , Step ,MACHINE,after\np1,10a, lathe  2 ,\nP1,20.0,LATHE\u00a02,10A\n"
        'P1,30,Fra\u0308se,"10a, 20"',
        machines="machine\nLathe 2\nFräse",
        demand="part,quantity\np1 ,3",
    )
    assert rows(tmp_path, "routings") == [
        ("P1", "10a", "Lathe 2", None),
        ("P1", "20", "Lathe 2", "10a"),
        ("P1", "30", "Fräse", "10a;20"),
    ]
    assert rows(tmp_path, "demand") == [("P1", 3)]


def test_a_report_with_all_its_furniture(tmp_path):
    report = """
        Routing report, plant 1
        Exported by:;Kim

        Material;Op No;Description;Work Center;Time (h);
        ;;;;Setup;Run
        P1;10;cut, deburr;Saw;0,5;0,1
        P1;20;turn;Lathe;1;0,2
        P1 Total;;;;1,5;0,3
        ;;;;;
        P2;10;turn;Lathe;1;0,25
        Grand total;;;;2,5;0,55

        Note: setup, as of March, is per batch
        3 rows exported
    """
    assert rows(save(tmp_path, routings=report), "routings") == [
        ("P1", "10", "Saw", 6, 30),
        ("P1", "20", "Lathe", 12, 60),
        ("P2", "10", "Lathe", 15, 60),
    ]
    assert "Material is part" in notes(tmp_path)
    assert "Ignored columns: Description" in notes(tmp_path)
    assert [p.row for p in problems(save(tmp_path, routings=report.replace("0,25", "soon")))] == [10]


def test_rules_repeated_headers_and_a_row_of_units(tmp_path):
    table = """
        |part|step|machine|run_time|
        ||||(h)|
        |---|---|---|---|
        |P1|1|Saw|2|
        |part|step|machine|run_time|
        |P1|2|Saw|1|
    """
    assert rows(save(tmp_path, routings=table), "routings", "run_time") == [(120,), (60,)]


def test_an_unknown_unit_in_a_row_of_units_is_refused(tmp_path):
    save(tmp_path, routings="part,step,machine,run_time,setup_time\n,-,,shifts,min\nP1,1,Saw,2,3")
    assert "shifts is not a unit of run_time" in refusal(tmp_path)


def test_a_part_may_be_called_total(tmp_path):
    save(
        tmp_path,
        routings="part,step,machine\nTotal,1,Saw\nTotal Station,1,Saw",
        demand="part,qty\nTotal,2\nTotal Station,3",
    )
    assert rows(tmp_path, "demand") == [("Total", 2), ("Total Station", 3)]


def test_a_total_among_numbered_machines(tmp_path):
    save(tmp_path, routings="part,step,machine\nP1,1,7\nP1,2,8\nTotal,1,7\nGrand total,4,22")
    assert rows(tmp_path, "routings") == [("P1", "1", "7"), ("P1", "2", "8"), ("Total", "1", "7")]


def test_a_customer_may_be_called_total(tmp_path):
    save(tmp_path, routings=ROUTINGS, demand="Customer,part,qty\nTotal,P1,2\nAcme,P1,3\nAcme,P1 Total,5\nTotal,,5")
    assert rows(tmp_path, "demand") == [("P1", 2), ("P1", 3)]


def test_a_last_row_without_its_quantity_is_no_note(tmp_path):
    save(tmp_path, routings="part,step,machine\nCable Head 1,1,Saw\nP,1,Saw", demand="part,qty\nP,2\nCable Head 1,")
    assert [(p.row, p.column) for p in problems(tmp_path)] == [(3, "qty")]


def test_a_unit_in_a_title_is_warned_of(tmp_path):
    assert "in hours" in notes(save(tmp_path, routings=f"All times in hours\n\n{ROUTINGS}"), "warning")


@pytest.mark.parametrize("repeats", [1, 20_000])
def test_small_and_large_files_read_alike(tmp_path, repeats):
    body = 'P1; 2,5 ;"a;b"\n\n"P2";3;"say ""x""\ny"\n' * repeats
    save(tmp_path, routings=ROUTINGS, demand=f"Title\npart;quantity;remark\n{body}")
    assert rows(tmp_path, "demand") == [("P1", 2.5)] * repeats + [("P2", 3)] * repeats
    (problem,) = problems(save(tmp_path, demand=f"Title\npart;quantity;remark\n{body}P1;2;5;x"))
    assert problem.row == 3 * repeats + 3
    assert "more cells than the header" in problem.message


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b" \n",
        b"\xef\xbb\xbf",
        b"part,quantity\n",
        b"part,quantity\nP1,1\nP2",
        b'part,quantity\n"P1,1\n',
        b"part,quantity\nP1,1\0\0",
    ],
)
def test_an_empty_or_half_written_file_may_be_retried(tmp_path, content):
    assert "demand.csv" in refusal(save(tmp_path, routings=ROUTINGS, demand=content), UnsettledInput)


def test_a_missing_column_gets_a_suggestion_that_works(tmp_path):
    save(tmp_path, routings="part,stp,machine\nP1,1,Saw")
    assert "step is missing" in refusal(tmp_path)
    assert rows(save(tmp_path, yaml=check_plant(tmp_path).suggestion), "routings") == [("P1", "1", "Saw")]


def test_times_under_a_strange_header_are_warned_of(tmp_path):
    assert "may hold run times" in notes(save(tmp_path, routings="part,step,machine,Te (min)\nP1,1,Saw,3"), "warning")
    assert rows(save(tmp_path, yaml=check_plant(tmp_path).suggestion), "routings", "run_time") == [(3,)]
