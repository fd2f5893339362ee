"""A table as people save it gives the runs of the clean one, or a message that names the cause."""

import datetime
import io
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mfzoo import DataError, MfzooError, MfzooWarning, read_table
from mfzoo.tables.cells import read_cells

pytestmark = pytest.mark.filterwarnings("error::mfzoo.MfzooWarning")

HEADER = "mach,alpha,fidelity,drag\n"
BODY = "0.5,-1.5,0,1000\n0.25,2,0,1e-9\n0.75,3.125,0,1.5\n0.5,4,1,12.5\n"
CLEAN = HEADER + BODY
RUNS = [[[[0.5, -1.5], [0.25, 2], [0.75, 3.125]], [1000, 1e-9, 1.5]], [[[0.5, 4]], [12.5]]]
ROWS = [HEADER.strip().split(","), *([float(cell) for cell in line.split(",")] for line in BODY.split())]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(form, text=CLEAN):
    return "".join(form(line) + "\n" for line in text.splitlines())


def aligned(text=CLEAN):
    return each_line(lambda line: "".join(cell.rjust(12) for cell in line.split(",")), text)


def with_levels(low, high):
    return CLEAN.replace(",1,", f",{high},").replace(",0,", f",{low},")


def runs_of(table, inputs=("mach", "alpha"), **options):
    return [[array.tolist() for array in level] for level in read_table(table, inputs, "drag", **options)]


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": f"Höhe bei 20 °C\n{CLEAN}".encode("cp1252"),
    "another script in the title": f"Расчёт крыла\n{CLEAN}".encode("cp1251"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas in quotes": each_line(lambda line: '"' + line.replace(";", '","') + '"', GERMAN),
    "decimal commas, aligned": GERMAN.replace(";", "   "),
    "thousands points": GERMAN.replace("1000", "1.000,0"),
    "thousands spaces": GERMAN.replace("1000", "1\u00a0000"),
    "thousands commas": CLEAN.replace("1000", '"1,000.0"'),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs that align": HEADER.replace(",", "\t") + BODY.replace(",", "\t\t"),
    "tabs after commas": CLEAN.replace(",", ",\t"),
    "aligned": aligned(),
    "single spaces": CLEAN.replace(",", " "),
    "aligned, with a comment after a run": aligned().replace("1000", "1000  # first, of 4"),
    "aligned, with units": "# mach alpha [deg] fidelity drag (N)\n" + aligned(BODY),
    "aligned, with units in a comment": "# mach alpha fidelity drag\n# [-] [deg] [-] [N]\n" + aligned(BODY),
    "aligned, under prose": "# drag against mach, alpha and fidelity\nRun 3 of 2024\n" + aligned(),
    "Markdown": each_line(
        lambda line: f"| {line.replace(',', ' | ')} |", HEADER + "---,---,---,---\n" + BODY
    ),
    "sep=;": f"sep=;\n{GERMAN}",
    "trailing separator": each_line(lambda line: line + ","),
    "trailing separator on the runs": HEADER + each_line(lambda line: line + ",", BODY),
    "trailing separator on the header": HEADER.replace("\n", ",\n") + BODY,
    "title": f"Wing study, 2024\n\n{CLEAN}",
    "title as a spreadsheet saves it": f"drag,,,\n,,,\n{CLEAN}",
    "title with quotes": f'"Wing" study\n{CLEAN}',
    "settings above": f"Reynolds,3e6\nmach,0.8\nAuthor,none\nSteps,200\nCells,9000\n\n{CLEAN}",
    "groups above": f"inputs,inputs,level,output\n{CLEAN}",
    "comments": f'# made "today\n# by hand, twice\n{HEADER}# low\n{BODY}#\n',
    "many comments": "# setting = 1\n" * 500 + CLEAN,
    "header as a comment": f"# solver 2.1\n# {CLEAN}",
    "header as a comment, aligned": "#" + aligned(),
    "header after a word": f"# columns: {aligned()}",
    "Tecplot": 'TITLE = "wing"\nVARIABLES = "mach", "alpha", "fidelity", "drag"\nZONE I=4\n' + aligned(BODY),
    "header again": CLEAN.replace("0.5,4", HEADER + "0.5,4"),
    "units": f"{HEADER}-,deg,,N\n{BODY}",
    "units in brackets": f"{HEADER}[-],[°],[-],[kg m/s2]\n{BODY}",
    "units with a one": f"{HEADER}1,deg,1,N\n{BODY}",
    "empty rows": "\n" + CLEAN.replace("\n", "\n \n\n"),
    "bare separators": CLEAN + ",,,\n,,,\n",
    "empty first column": each_line(lambda line: "," + line),
    "unnamed index": pd.read_csv(io.StringIO(CLEAN)).to_csv(),
    "exponents": CLEAN.replace("1000", "1.0E+03"),
    "Fortran": CLEAN.replace("1000", "1.0D+03").replace("1e-9", "1.0d-9"),
    "signs and bare points": CLEAN.replace(",1.5", ",+1.5").replace("0.5", ".5").replace(",2,", ",2.,"),
    "Unicode minus": CLEAN.replace("-", "−"),
    "percentages": CLEAN.replace("0.5,", "50%,").replace("0.25", "25 %").replace("0.75", "75%"),
    "quotes": each_line(lambda line: '"' + line.replace(",", '", "') + '" '),
    "spaces": CLEAN.replace(",", " ,\u00a0"),
    "letter case": HEADER.upper() + BODY,
    "units in the names": "Mach (-),alpha [deg],fidelity,drag[N]\n" + BODY,
    "units in the cells too": CLEAN.replace("alpha", "alpha [°]")
    .replace(",2,", ",2°,")
    .replace(",4,", ",4 °,"),
    "levels from one": with_levels(1, 2),
    "levels as shares": with_levels(0.5, 1.0),
    "levels as shares with commas": with_levels(0.5, 1.0).replace(",", ";").replace(".", ","),
    "levels in words": with_levels("Low", "HIGH"),
    "levels in more words": with_levels("low fidelity", "Hi-Fi"),
    "levels interleaved": HEADER + "".join(BODY.splitlines(True)[row] for row in (0, 3, 1, 2)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_tables_runs(write, form):
    assert runs_of(write(FORMS[form])) == RUNS
    assert runs_of(write(FORMS[form]), inputs=None) == RUNS


@pytest.mark.parametrize(
    ("header", "typed"),
    [
        ("Höhe,T (°C)", ["höhe", "T (°C)"]),
        ("Höhe [m],T [°C]", ["Höhe (m)", "T"]),
        ("Wing Span,angle-of-attack", ["wing_span", "Angle of attack"]),
        ("span,angle", ["span [m]", "angle (deg)"]),
        ("T,t", ["T", "t"]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "mac-roman"])
def test_names_match_loosely_and_keep_the_users_spelling(write, header, typed, encoding):
    path = write(CLEAN.replace("mach,alpha", header).encode(encoding))
    assert runs_of(path, typed) == RUNS
    assert read_table(path, typed, "drag").names.inputs == tuple(typed)


def test_units_in_a_row_of_their_own_can_be_typed_but_not_contradicted(write):
    assert runs_of(write(FORMS["units"]), ["mach", "alpha [deg]"]) == RUNS
    with pytest.raises(DataError, match=r"Unknown column 'alpha \[rad\]'"):
        runs_of(write(FORMS["units"]), ["mach", "alpha [rad]"])


def test_aligned_names_may_hold_spaces(write):
    assert runs_of(write(aligned(CLEAN.replace("mach", "mach no")), "runs.dat"), ["mach no", "alpha"]) == RUNS


@pytest.mark.parametrize(("name", "encoding"), [("Скорость", "cp1251"), ("马赫数", "gbk")])
def test_a_code_page_is_known_by_the_names_asked_for_or_else_must_be_given(write, name, encoding):
    path = write(CLEAN.replace("mach", name).encode(encoding))
    assert runs_of(path, [name, "alpha"]) == RUNS
    with pytest.raises(DataError, match="--encoding"):
        runs_of(path, None)
    assert read_table(path, None, "drag", encoding=encoding).names.inputs == (name, "alpha")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;drag\n1,234;2\n2,500;3\n", r"row 2, column 'x'.*'1,234'.*thousands mark.*--decimal"),
        ('x,drag\n0.5,2\n"1,234",3\n', r"row 3, column 'x'.*thousands mark"),
        ("x;drag\n0,5;2\n1.234;3\n", r"row 3, column 'x'.*thousands mark"),
        ("x,drag\n0.5,2\n1.234.567,3\n", "row 3, column 'x'"),
        ("x,drag\n5%,2\n6,3\n", "row 2, column 'x'"),
        ("x,X ,x,drag\n1,2,3,4\n", "more than one column called 'x'"),
        ("x [m],x [mm],drag\n1,2,3\n", r"more than one column called 'x' \(x \[m\], x \[mm\]\)"),
        ("x,drag\n#DIV/0!,2\n1,3\n", "row 2, column 'x'.*#DIV/0!"),
        ("x,drag\n1,3\n#NAME?,4\n", "row 3, column 'x'.*#NAME"),
        ("x drag\n1 2\n#REF! 3\n", "row 3, column 'x'"),
        ("x,drag\nhot,2\n1,3\n", "row 2, column 'x'.*'hot'"),
        ("x,drag\n1,2\n3,high\n", "row 3, column 'drag'"),
        ("x,drag\n1,2\n3,inf\n", "row 3, column 'drag'"),
        ("x,z,drag\n1,2,3\n4,5\n6,7,8\n", "row 3: the header has 3 cells and this row has 2"),
        ("x  z  drag\n1  2  3\n4     5\n6  7  8\n", "row 3: the header has 3 cells and this row has 2"),
        ("x,drag\n1,5,2,5\n", "row 2: the header has 2 cells and this row has 4"),
        ('x,note,drag\n1,"a\nb",2\nz,c,3\n', "row 4, column 'x'"),
        ("x,drag\n12 mm,2\n15 mm,3\n", "row 2, column 'x'.*unit in the header"),
        ("x [m],drag\n12 mm,2\n15 m,3\n", "row 2, column 'x'.*'12 mm'"),
        ("x,drag\n(2.5),2\n1,3\n", "minus sign"),
        ("1,2\nx,drag\n3,4\n", "starts with a row of numbers"),
        (bytes(range(256)), "is not a table"),
        (b"PK\x03\x04 and no more", "not an Excel workbook"),
        ("x,drag\n1,2\n".encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_doubtful_tables_name_the_cause(write, content, message):
    with pytest.raises(DataError, match=message):
        read_table(write(content), "x", "drag")


@pytest.mark.parametrize(("decimal", "expected"), [("comma", [1.234, 2500]), ("point", [1234, 2.5])])
def test_the_decimal_mark_can_be_stated(write, decimal, expected):
    (level,) = read_table(write("x;drag\n1,234;2\n2.500;3\n"), "x", "drag", decimal=decimal)
    assert level[0][:, 0].tolist() == expected


def test_other_columns_tell_the_mark_and_a_guess_at_thousands_is_reported(write):
    assert runs_of(write("x;drag\n1,234;0,5\n"), "x") == [[[[1.234]], [0.5]]]
    with pytest.warns(MfzooWarning, match="1.200 is read as 1200"):
        assert runs_of(write("x;drag\n1.200;0,5\n"), "x") == [[[[1200]], [0.5]]]


def test_a_run_that_is_commented_out_is_counted(write):
    with pytest.warns(MfzooWarning, match="left out row 6, commented out"):
        assert runs_of(write(CLEAN + "#0.1,2,0,3\n")) == RUNS


def test_a_row_of_totals_is_no_run_but_a_label_may_be_total(write):
    with pytest.warns(MfzooWarning, match=r"left out 2 rows \(3, 4\), a total or mean"):
        assert runs_of(write("id,x,drag\na,1,2\nTotal,1,2\nMean:,1,2\n"), "x") == [[[[1]], [2]]]
    kinds = write("pressure,x,drag\nstatic,1,2\ntotal,3,4\ntotal,5,6\n")
    assert runs_of(kinds, "x") == [[[[1], [3], [5]], [2, 4, 6]]]


def test_runs_called_by_a_number_sign_are_no_comments(write):
    assert runs_of(write("id,x,drag\n#1,2,3\n# a remark\n#2,4,5\n"), "x") == [[[[2], [4]], [3, 5]]]


def test_numbers_above_the_header_are_counted(write):
    with pytest.warns(MfzooWarning, match=r"passed over 2 rows \(1, 2\) above the header"):
        assert runs_of(write(f"span,chord\n1,2\n\n{CLEAN}")) == RUNS


def test_one_column_may_have_decimal_commas(write):
    assert read_cells(write("x\n0,5\n1,250\n"), ["x"]).numbers(["x"]).tolist() == [[0.5], [1.25]]


def test_what_is_passed_over_is_logged(write, caplog):
    with caplog.at_level("INFO", "mfzoo"):
        runs_of(write(f"Title\n\n{FORMS['units']}"))
    assert "row 1 above the header and read the units in row 4" in caplog.text


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%y", "%d %b %Y", "%b %d %Y", "%Y-%m-%dT%H:%M", "%H:%M:%S"]
)
def test_a_date_is_neither_a_number_nor_a_category(write, form):
    days = [datetime.datetime(2024, 1, day, day) for day in (2, 2, 3, 3)]
    path = write("day,x,y\n" + "".join(f"{day:{form}},0.5,1\n" for day in days))
    with pytest.raises(DataError, match=r"row 2, column 'day'.*a date or a time.*days since"):
        read_table(path, "day", "y")
    with pytest.warns(MfzooWarning, match="'day' has dates or times of day, so it is no input"):
        assert read_table(path, outputs="y").names.inputs == ("x",)


WORKBOOKS = {
    "plain": {"Runs": ROWS},
    "away from A1": {"Runs": [[], ["Wing"], [], *([None, None, *row] for row in ROWS)]},
    "numbers as text": {"Runs": [line.split(",") for line in CLEAN.split()]},
    "text with decimal commas": {"Runs": [line.split(";") for line in GERMAN.split()]},
    "empty first sheet": {"Sheet1": [], "Runs": ROWS},
    "notes first": {"Notes": [["drag", "in newtons"], ["Reynolds", 3e6]], "Runs": ROWS},
    "a remark far down": {"Runs": [*ROWS[:4], *[["# rest"]] * 300, [*ROWS[4], None, "check"]]},
    "hidden twin": {"Runs": ROWS, "Old": ROWS[:3], "hidden": ["Old"]},
    "units and a remark": {"Runs": [ROWS[0], ["-", "deg"], [*ROWS[1], None, "check"], ["# rest"], *ROWS[2:]]},
}


@pytest.mark.parametrize("form", WORKBOOKS)
def test_each_workbook_gives_the_clean_tables_runs(workbook, form):
    assert runs_of(workbook(**WORKBOOKS[form])) == RUNS
    assert runs_of(workbook(**WORKBOOKS[form]), inputs=None) == RUNS


def test_sheets_that_fit_equally_need_a_choice_or_are_the_levels(workbook):
    low, high = ([row[:2] + row[3:] for row in rows] for rows in (ROWS[:4], [ROWS[0], ROWS[4]]))
    path = workbook(DNS=high, RANS=low)
    with pytest.raises(DataError, match=r"several sheets that fit equally: DNS, RANS.*--sheet"):
        runs_of(path)
    with pytest.raises(DataError, match=r"Unknown sheet 'RAMS'. Did you mean 'RANS'"):
        runs_of(path, sheet="RAMS")
    assert runs_of(path, sheet="dns") == RUNS[1:]
    assert runs_of(path, sheet=["RANS", "DNS"]) == RUNS


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", "#DIV/0!"),
        ("=A2*2", "no saved value"),
        (datetime.date(2024, 5, 1), "a date"),
        (True, "TRUE"),
    ],
)
def test_a_workbooks_bad_cell_is_no_missing_output(workbook, cell, message):
    with pytest.raises(DataError, match=f"row 6, column 'drag'.*{message}"):
        runs_of(workbook(Runs=[*ROWS, [1, 2, 0, cell]]))


def test_an_old_workbook():
    path = Path(__file__).with_name("old-excel.xls")
    data = read_table(path, "x", "y")
    assert [y.tolist() for _, y in data] == [[1.25, -2.5], [1000]]
    assert (data[0][0].tolist(), data.names.levels) == ([[0.5], [1.5]], ("0", "1"))
    for column, message in [("day", "a date"), ("ratio", "#DIV/0!")]:
        with pytest.raises(DataError, match=f"row 4, column '{column}'.*{message}"):
            read_table(path, column, "y")


def test_parquet_and_its_extra(tmp_path, monkeypatch):
    frame = pd.read_csv(io.StringIO(CLEAN)).set_axis([7, 3, 9, 1])
    frame.to_parquet(path := tmp_path / "runs.bin")
    assert runs_of(path, inputs=None) == runs_of(frame) == RUNS
    (tmp_path / "cut").write_bytes(path.read_bytes()[:-20])
    with pytest.raises(DataError, match="damaged Parquet"):
        runs_of(tmp_path / "cut")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(MfzooError, match=r"mfzoo\[parquet\]"):
        runs_of(path)


def test_a_pipe_is_read_once():
    reader, writer = os.pipe()
    os.write(writer, GERMAN.encode())
    os.close(writer)
    assert runs_of(f"/dev/fd/{reader}") == RUNS
    os.close(reader)


@pytest.mark.parametrize("seed", range(25))
def test_random_tables_in_random_dialects_keep_every_digit(write, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rng.integers(2, 400), 3)) * 10.0 ** rng.integers(-9, 9, 3)
    separator, mark = [(",", "."), (";", ","), ("\t", ","), ("\t", "."), ("  ", "."), (" ", ",")][seed % 6]
    lines = [
        ["mach", "alpha", "drag"],
        *([repr(v).replace(".", mark) for v in row] for row in values.tolist()),
    ]
    above = rng.choice(["", "A title\n", "# a, b; c\n\n"]) + rng.choice(["", "# "])
    text = above + str(rng.choice(["\n", "\r\n", "\n\n"])).join(map(separator.join, lines))
    ((X, y),) = read_table(write(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))), outputs="drag")
    assert np.array_equal(np.column_stack([X, y]), values)
