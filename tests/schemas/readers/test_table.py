import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas import limits
from schemas.errors import InputError
from schemas.readers.table import normalise, read_table

CLEAN = "x1,x2,a11\n0.25,-1,1234.5\n0.5,2,0.001\n"
SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "x1;x2;a11\n0,25;-1;1234,5\n0,5;2;1,00E-03\n",
    "quoted decimal commas": 'x1,x2,a11\n"0,25",-1,"1234,5"\n"0,5",2,"0,001"\n',
    "grouped": 'x1,x2,a11\n0.25,−1,"1,234.5"\n.5,+2,1D-3\n',
    "grouped in German": "x1;x2;a11\n0,25;-1;1.234,5\n0,5;2;0,001\n",
    "grouped in French": "x1;x2;a11\n0,25;-1;1\u202f234,5\n0,5;2;0,001\n",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "case, order and units": " A_11 [W/(m K)] , X2 (mm),X 1\n1234.5,-1,0.25\n0.001,2,0.5",
    "row of units": CLEAN.replace("a11\n", "a11\nmm,mm,W/mK\n"),
    "blank rows": "\n,,\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "title": "Run 7; conductivité, measured\n2024,3\n\n".encode("cp1252") + CLEAN.encode(),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.split()),
    "labels": 'name,x1,x2,a11\n"left, low",0.25,-1,1234.5\n#2,0.5,2,0.001\n',
    "a label with a per cent sign": "name,x,y,a11\nresin,0.25,-1,1234.5\n% fibre,0.5,2,0.001\n% end",
    "savetxt": "# x1 x2 a11\n  2.5e-01  -1  1234.5\n# halfway\n5e-1\t2 1e-3\n",
    "header repeated": CLEAN.replace("0.5,2", "x1,x2,a11\n0.5,2"),
    "ParaView": '"a11","Points:0","Points:1","Points:2"\n1234.5,0.25,-1,0\n0.001,0.5,2,0\n',
    "spaces and units": "x [m]  y [m]  a11 [W/(m K)]\n0.25 -1 1234.5\nx [m] y [m] a11 [W/(m K)]\n0.5 2 0.001",
    "spaces and a title": "Over x and y\nRun 7 b\nn x (m) y (m) a11\n1 0.25 -1 1234.5\n2 0.5 2 0.001",
    "aligned names of two words": "Point ID   x   y   a 11\n1 0.25 -1 1234.5\n2 0.5 2 0.001",
    "spaces and a rare note": "x y a11 note\n0.25 -1 1234.5\n0.5 2 0.001 redone",
    "aligned and a rare note": "   x   y     a11  n\n0.25  -1  1234.5  7\n 0.5   2   0.001",
    "spaces and no notes": "x y a11 notes of the lab\n0.25 -1 1234.5\n0.5 2 0.001",
    "COMSOL": (
        "% Model:  fin.mph\n% Date:  May 3 2024, 10:15\n% Nodes:  2\n% Description:  Flux along x, y\n"
        "% x     y     T (K) @ 2: t=0.5, p=3 a11 (1)\n0.25  -1  300  1234.5\n% Part 2\n0.5  2  301  0.001\n"
    ),
    "COMSOL with commas": "% Model,fin.mph\n% Nodes,2\n% X,Y,a11 (W/(m*K))\n0.25,-1,1234.5\n0.5,2,0.001\n",
    "a column of percentages": "%,x,y,a11\n5,0.25,-1,1234.5\n6,0.5,2,0.001",
    "x and y": CLEAN.replace("x1,x2", "X,Y"),
}


@pytest.mark.parametrize("form", SAME)
def test_a_table_as_people_save_it_gives_the_clean_numbers(saved, form):
    table = read_table(saved("T 1.CSV", SAME[form]))
    assert table.points(2).tolist() == [[0.25, -1], [0.5, 2]]
    assert table.column("a11").tolist() == [1234.5, 0.001]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("0;0;1,234\n0;1;0,5", [1.234, 0.5]),
        ("0,5;0;1,234\n0;1;2", [1.234, 2]),
        ("0.5;0;1.234\n0;1;2", [1.234, 2]),
        ("0;0;1.234\n0;1;2.000,5", [1234, 2000.5]),
        ("0;0;1,234E+02\n0;1;2", [123.4, 2]),
    ],
)
def test_other_numbers_settle_what_a_mark_means(saved, rows, expected):
    assert read_table(saved("t.csv", f"x1;x2;a\n{rows}")).column("a").tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x1;x2;a\n0;0;1,234", "line 2, column 'a': '1,234' is ambiguous.*Write 1234, or 1,2340"),
        ("x1;x2;a\n0;0;1.234", "'1.234' is ambiguous"),
        ("x1;x2;a\n0,5;0;1.234", "'1.234' is ambiguous"),
        ('x1,x2,a\n0.5,0,"1,234"', "'1,234' is ambiguous"),
        ("x1,x2,a\n0,5,1,2,5", "line 2 has 5 cells.*semicolons"),
        ("Point ID x y a\n1 0 0 1", "line 2 has 4 cells, but the table has 5 columns.*in quotes"),
        ("x y a b\n0 0 1 2\n1 1   2", "line 3 has 3 cells, but the table has 4 columns"),
        ("x y a b\n0.25 1 7 2\n0.5 1  2", "line 3 has 3 cells"),
        ("x  y  a  b\n0  0  1  2\n1  1     2", "line 3 has 3 cells"),
        ("x mm y mm a\n0 0 1", "line 2 has 3 cells"),
        ("x1,x2,a\n0,0,1\n\n1,1", "line 4, column 'a' is empty"),
        ("x1,x2,a\n0,0,\n1,1,1", "line 2, column 'a' is empty"),
        ("x1,x2,a\nNA,NA,NA\n1,1,1", "line 2, column 'x1': 'NA' is not a number"),
        ("x1,x2,a\n0,0,1\n#N/A,1,1", "line 3, column 'x1': '#N/A' is not a number"),
        *(
            (f"x1,x2,a\n0,0,{cell}", f"'{cell}' is not a number")
            for cell in ("nan", "inf", "1_0", "35%", "2 W")
        ),
        ("x1,x2,a\n0,0,1e999", "too large"),
        ("x1,x2,a,A\n0,0,1,2", "'a' and 'A' have the same name"),
        ("x1,x2,aa\n0,0,1", "no column 'a'. Did you mean 'aa'"),
        ("x1,x2,x3,a\n0,0,0,1\n0,0,1,1", "'x3' varies, but the domain has 2 dimensions"),
        ("0,0,1\n1,1,2", "Add a header row"),
        ("x1,x2,a\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        (b"PK\3\4\0\0\0", "not a text file"),
    ],
)
def test_what_cannot_be_known_is_refused_with_its_place(saved, text, message):
    with pytest.raises(InputError, match=f"t.csv: .*{message}"):
        table = read_table(saved("t.csv", text))
        table.points(2), table.column("a")


def test_points_need_no_header(saved):
    assert read_table(saved("t.csv", "0.5,1\n2,3\n")).points(2).tolist() == [[0.5, 1], [2, 3]]
    assert read_table(saved("t.csv", "0,5;1,5\n2;3\n")).points(2).tolist() == [[0.5, 1.5], [2, 3]]


def test_indices_in_brackets_belong_to_the_name_and_units_do_not():
    assert [normalise(each) for each in ("A(1,2)", "a[1][2]", "A₁₂ (W/m·K)", "a_12 [-]")] == ["a12"] * 4


@pytest.mark.parametrize(
    "form", ["UTF-16 with tabs", "CR", "CRLF", "blank rows", "title", "row of units", "case, order and units"]
)
def test_too_many_rows_are_refused_before_the_text_is_decoded(saved, monkeypatch, form):
    path = saved("t.csv", SAME[form])
    monkeypatch.setattr(limits, "SAMPLES", 2)
    assert len(read_table(path).lines) == 2
    monkeypatch.setattr(limits, "SAMPLES", 1)
    monkeypatch.delattr("schemas.readers.table.decode_text")
    with pytest.raises(InputError, match="2 rows are more than the limit of 1"):
        read_table(path)


def test_rows_without_a_header_are_counted_through_a_long_file(saved, monkeypatch):
    monkeypatch.setattr(limits, "SAMPLES", 300_000)
    with pytest.raises(InputError, match="300,001 rows are more"):
        read_table(saved("t.csv", "0.25,0.5\r\n" * 300_001))


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=4),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " ."]),
)
def test_any_numbers_come_back_exactly_or_are_called_ambiguous(tmp_path_factory, rows, style):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    lines = [style[0].join(str(each).replace(".", style[1]) for each in row) for row in [("x", "y"), *rows]]
    path.write_text("\n".join(lines))
    try:
        assert np.array_equal(read_table(path).points(2), rows)
    except InputError as error:
        assert "ambiguous" in error.cause
        assert style[0] in ";\t"
