"""Tables as people save them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from parkopt.cases.reader import Findings, read_table
from parkopt.cases.schema import Column, Table
from parkopt.support.network.schema import DEMAND
from parkopt.tables import cells

CLEAN = "origin,destination,class_id,trips\nZürich,7,all,12.5\nB,NA,all,1200\n"
ROWS = [["Zürich", "7", "all", 12.5], ["B", "NA", "all", 1200.0]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **settings):
    path, findings = tmp_path / "demand.csv", Findings()
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(path, DEMAND, findings, **settings)
    return None if table is None else table.to_numpy().tolist(), findings


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("ü", "u\u0308"),
        CLEAN.replace(",7,", ",7.0,"),
        CLEAN.replace("\n", ",,\n,,,\n\n"),
        CLEAN.replace("class_id,trips", "Class ID,TRIPS"),
        CLEAN.replace("1200", "1'200"),
        CLEAN.replace("1200", '"1,200.0"'),
        "Trips, morning peak\n\n" + CLEAN,
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1200", "1.200,0"),
    ],
)
def test_the_same_table_however_it_was_saved(tmp_path, content):
    rows, findings = read(tmp_path, content)
    assert (rows, findings.faults) == (ROWS, [])


@pytest.mark.parametrize(
    ("content", "mark"), [(CLEAN.replace("1200", '"1,200"'), "."), (SEMICOLONS.replace("1200", "1.200"), ",")]
)
def test_a_thousands_separator_is_refused_until_the_decimal_mark_is_stated(tmp_path, content, mark):
    assert "could be 1.2 or 1200" in read(tmp_path, content)[1].faults[0]
    assert read(tmp_path, content, decimal=mark)[0] == ROWS


def test_a_code_page_is_assumed_aloud_or_stated(tmp_path):
    content = CLEAN.replace("Zürich", "Łódź").encode("cp1250")
    assert "read as Western European" in read(tmp_path, content)[1].warnings[0]
    assert read(tmp_path, content, encoding="cp1250")[0][0][0] == "Łódź"


def test_damaged_utf_8_is_refused_rather_than_garbled(tmp_path):
    assert "demand.csv, line 4: a byte is not utf-8" in read(tmp_path, CLEAN.encode() + b"\xeb,7,all,1")[1].faults[0]


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_numbers_survive_either_decimal_mark(number, mark):
    assert cells.parse_number(repr(number).replace(".", mark), mark) == number


@given(st.text(alphabet="='+-@a1 \t", max_size=5))
def test_guarded_text_is_no_formula_and_reads_back(text):
    guarded = cells.escape_formula(text)
    assert cells.unescape_formula(guarded) == text
    assert not guarded.startswith(("=", "+", "-", "@", "\t")) or guarded[1:].isdigit()


@given(st.one_of(st.binary(max_size=60), st.text(alphabet='a1,;."\n\r\t e-', max_size=60).map(str.encode)))
def test_any_bytes_give_complete_rows_or_faults(tmp_path_factory, body):
    rows, findings = read(tmp_path_factory.mktemp("bytes"), b"origin,destination,class_id,trips\n" + body)
    assert findings.faults or all(all(row[:3]) and row[3] >= 0 for row in rows)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("fee_per_h", "€ 1,50", 1.5),
        ("fee_per_h", "Fr. 2.- pro Stunde", 2),
        ("fee_per_h", "$1 per 20 min", 3),
        ("fee_per_h", "80p", 0.8),
        ("fee_per_h", "Free", 0),
        ("fee_per_h", "12 €/day", '"12 €/day" is not a number in money per hour'),
        ("fee_per_h", "€1\n$2", '"$2" is not in €, as earlier cells are; convert it'),
        ("length_km", "250 m", 0.25),
        ("length_km", "$3", '"$3" is not a number'),
        ("stay_h", "90min", 1.5),
        ("speed_kmh", "10 m/s", 36),
        ("share", "3 km", '"3 km" is not a number'),
    ],
)
def test_units_and_currency_signs_in_cells(tmp_path, name, text, expected):
    (tmp_path / "t.csv").write_text("\t1\n".join([name, *text.split("\n"), ""]), encoding="utf-8")
    table = read_table(tmp_path / "t.csv", Table("t", "", (Column(name, "number", ""),)), findings := Findings())
    assert (findings.faults[0].partition(": ")[2] if findings.faults else table[name].iloc[0]) == expected


PLACES = Table("t", "", (Column("name", "id", ""), Column("spaces", "number", ""), Column("length_km", "number", "")))


@pytest.mark.parametrize(
    ("rows", "spaces", "said"),
    [
        ("A,350,1.5\nB,850,2\nTotal,1200,3.5", [350, 850], "t.csv, row 4: a row of totals is ignored"),
        ("A,350,1.5\nB,850,2\nTotal,1200,0.4", [350, 850, 1200], ""),
        ("A,350,1.5\n```", [350], ""),
        ("A,\uff13\uff0e\uff15,1", [3.5], ""),
        ("A,350,1\nB,1.300,2", [350, 1.3], 't.csv, spaces: "1.300" was read as 1.3, not 1300'),
        ("A,35.5,12\nB,1.300,1.300", [35.5, 1.3], ""),
        (",cars,mi\nA,350,1", None, "t.csv, row 2: it has no numbers; if it gives the units, delete it"),
    ],
)
def test_what_spreadsheets_add_to_a_table(tmp_path, rows, spaces, said):
    (tmp_path / "t.csv").write_text(f"name,spaces,length_km\n{rows}", encoding="utf-8")
    table = read_table(tmp_path / "t.csv", PLACES, findings := Findings())
    assert (None if findings.faults else list(table["spaces"])) == spaces
    first = next(iter(findings.faults + findings.warnings), "")
    assert first.startswith(said) and bool(first) == bool(said)
