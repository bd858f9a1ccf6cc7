"""A table as people save it gives the matrix of a clean file, or an error that names the cause."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gramsvd.bench import files

A = np.array([[1.5, 1234.25, 3], [-2.75, 20.5, 4000], [0.125, 31000.75, 5], [4.5, 0.001, -6]])
BODY = "1.5,1234.25,3\n-2.75,20.5,4000\n0.125,31000.75,5\n4.5,0.001,-6\n"
NAMED = "height,mass,count\n" + BODY
EUROPEAN = NAMED.replace(",", ";").replace(".", ",")
FRAME = pd.DataFrame(A, columns=["height", "mass", "count"])


@pytest.fixture
def load(tmp_path):
    def load(content, notes=None):
        path = tmp_path / "a.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return files.load(path, None, None if notes is None else notes.append)

    return load


def each_line(form, text=NAMED):
    return "".join(form.format(line) + "\n" for line in text.splitlines())


FORMS = {
    "bare": BODY,
    "names": NAMED,
    "Windows line ends": NAMED.replace("\n", "\r\n"),
    "old Mac line ends": NAMED.replace("\n", "\r"),
    "blank lines": "\n" + NAMED.replace("\n", "\n  \n"),
    "comments": '# run 3; 5" disks\n#####\n#1,2,3\n#NOTE! new\n#N/A means none\n' + NAMED,
    "comments after rows": each_line("{} # fine, 2; 3", BODY),
    "# in names": 'Sample #,"a #2",c\n' + BODY,
    "semicolons": NAMED.replace(",", ";"),
    "tabs": NAMED.replace(",", "\t"),
    "spaces": NAMED.replace(",", "   "),
    "spaces and tabs": BODY.replace(",", " ").replace(" ", "\t", 1),
    "commas and spaces": NAMED.replace(",", " , "),
    "commas and tabs": NAMED.replace(",", ",\t"),
    "spaces under a title with commas": "Run A, left, top\n" + BODY.replace(",", " "),
    "names with spaces": "net height net mass count\n" + BODY.replace(",", " "),
    "quotes": each_line('"{}"').replace(",", '","'),
    "a name on two lines": '"height\n(m)",mass,count\n' + BODY,
    "title": "Survey of 2024\n\n" + NAMED,
    "padded title": "Survey,,\n,,\n" + NAMED,
    "export details": "Exported,2024-01-05\nRows,4\n\n" + NAMED,
    "export details above spaces": "Run 5 of the survey\n" + NAMED.replace(",", " "),
    "units": "height,mass,count\nm,kg,\n" + BODY,
    "no first unit": "height,mass,count\n,kg,pieces\n" + BODY,
    "groups of names": ",Load,Load\n" + NAMED,
    "sep=": "sep=;\n" + NAMED.replace(",", ";"),
    "sep= with a bar": "sep=|\r\n" + NAMED.replace(",", "|"),
    "rows of commas": NAMED.replace("3\n", "3\n,,\n") + ",,\n,,\n",
    "final separators": each_line("{},"),
    "empty first column": each_line(",{}"),
    "empty first column, no names": each_line(",{}", BODY),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "decimal commas in quotes": each_line('"{}"', EUROPEAN).replace(";", '","'),
    "thousands commas": NAMED.replace("1234.25", '"1,234.25"').replace("4000", '"4,000"'),
    "thousands points": EUROPEAN.replace("1234", "1.234").replace("4000", "4.000"),
    "thousands spaces": EUROPEAN.replace("1234", "1\xa0234").replace("4000", "4 000"),
    "typographic minus": NAMED.replace("-", "\N{MINUS SIGN}"),
    "pandas": FRAME.to_csv(),
    "pandas, with units added": FRAME.to_csv().replace("count\n", "count\n-,m,kg,-\n"),
    "pandas, no names": pd.DataFrame(A).to_csv(),
    "pandas, no names or index": pd.DataFrame(A).to_csv(index=False),
    "pandas, years as names": pd.DataFrame(A, columns=[2019, 2020, 2021]).to_csv(),
    "pandas, filtered": pd.DataFrame(A, index=[7, 2, 9, 4]).to_csv(),
    "pandas, dates": FRAME.set_axis(pd.date_range("2024-01-01", periods=4)).to_csv(),
    "pandas, two levels": FRAME.set_index([list("aabb"), [1, 2, 1, 2]]).to_csv(),
    "pandas, twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "pandas, spaces": FRAME.to_csv(sep=" "),
    "pandas, European": FRAME.to_csv(sep=";", decimal=","),
    "R": '"a" "b" "c"\n' + each_line('"{{}}" {}', BODY.replace(",", " ")).format(1, 2, 3, 4),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_matrix(load, form):
    assert_array_equal(load(FORMS[form]), A, strict=True)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "cp1252", "mac-roman", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_each_encoding_gives_the_clean_matrix(load, encoding):
    assert_array_equal(load(NAMED.replace("height", "Höhe …").encode(encoding)), A)
    assert_array_equal(load(BODY.encode(encoding)), A)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("7", [[7]]),
        ("x\n1\n2\n", [[1], [2]]),
        ("1,2,3\n", [[1], [2], [3]]),
        ("1,5\n2,5\n", [[1, 5], [2, 5]]),
        ("1.234;2.345\n3;4\n", [[1.234, 2.345], [3, 4]]),
        ("0,125;2,345\n3;4\n", [[0.125, 2.345], [3, 4]]),
        ("a,b\n100 200\n300 400\n", [[100, 200], [300, 400]]),
        ("0,1\n0.1,0.995\n", [[0, 1], [0.1, 0.995]]),
        ("title\n1,5\n2,6\n", [[1, 5], [2, 6]]),
        ("25%,50%\n1,5\n2,6\n", [[1, 5], [2, 6]]),
        ("a,b,c\n0,1,2\n.5,.5,.5\n.1,.2,.3\n", [[0, 1, 2], [0.5, 0.5, 0.5], [0.1, 0.2, 0.3]]),
    ],
)
def test_what_only_resembles_a_header_an_index_or_a_decimal_comma_is_data(load, text, expected):
    assert_array_equal(load(text), expected)


@pytest.mark.parametrize(
    "cell", ["#N/A", "#DIV/0!", "#NAME?", "#WERT!", "#NV", "####", "NA", "1_0"]
)
@pytest.mark.parametrize("line", [1, 2, 4])
@pytest.mark.parametrize("column", [1, 2, 3])
def test_a_cell_that_is_no_number_is_found_by_line_and_column(load, cell, line, column):
    rows = [row.split(",") for row in BODY.splitlines()]
    rows[line - 1][column - 1] = cell
    with pytest.raises(ValueError, match=f"line {line + 2}, column {column} is") as caught:
        load("# two lines\n\n" + "\n".join(map(",".join, rows)))
    assert repr(cell) in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1\n#N/A\n2\n", "line 2, column 1 is '#N/A'"),
        ("1 2\n#N/A 3\n", "line 2, column 1 is '#N/A'"),
        ("a,b\n#N/A,#N/A\n1,2\n", "line 2, column 1 is '#N/A'"),
        ("1,#N/A\n2,#N/A\n", "line 1, column 2 is '#N/A'"),
        ("1,2\n3,1.#INF\n", "line 2, column 2 is '1.#INF'"),
        (",2,3\n4,5,6\n7,8,9\n", "line 1, column 1 is empty"),
        ("1,2\n3,\n5,6\n", "line 2, column 2 is empty"),
        ("a,b,c\n1,2,\n3,4,\n", "line 2, column 3 is empty"),
        ("1,2\n3,4\n5\n", "line 3 has 1 value, where most have 2"),
        ("1,2\n3,4,5\n6,7\n", "line 2 has 3 values, where most have 2"),
        (",1,2\n" * 300 + "3,4,5\n", "line 301 has 3 values, where most have 2"),
        (",a,b\n0,1,2\n1,3,inf\n", r"line 3, column 3 is 'inf', so a\[1, 1\] is inf"),
        ("kind,a,b\nrose,1,2\niris,3,4\n", "line 2, column 1 is 'rose', not a number"),
        ("x,2019,2020\n1,2,3\n", "line 1, column 1 is 'x'.*put # before it"),
        (NAMED + "Total,1,2\n", "line 6, column 1 is 'Total'"),
        (NAMED + NAMED, "line 6, column 1 is 'height'"),
        ("5;1,234\n6;7\n", "line 1, column 2 is '1,234', which may be 1234 or 1.234"),
        ("1.5;2\n3;4,5\n", "line 2, column 2 is '4,5', with another decimal mark"),
        ("1,5;2\n3;x\n", "line 2, column 2 is 'x', not a number"),
        ("1,5;2\n3;nan\n", r"line 2, column 2 is 'nan', so a\[1, 1\] is nan"),
        ("a,b\n$1,$2\n", r"no numbers: line 2 starts with '\$1'"),
        ("a,b\n", "no numbers"),
        ("Runs,5\na,b\n", "no numbers below the names on line 2"),
        ("# nothing\n,,\n", "empty matrix"),
        ('1,2\n"3,4\n' + "5,6\n" * 40_000, "line 2 does not end"),
        (b"\xd0\xcf\x11\xe0\0\0", "not text"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_a_faulty_or_ambiguous_table_names_the_cause(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


def test_a_workbook_is_called_one(load):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as workbook:
        workbook.writestr("[Content_Types].xml", "<Types/>")
    with pytest.raises(ValueError, match="workbook; export the sheet as CSV"):
        load(content.getvalue())


@pytest.mark.parametrize(
    ("text", "remarks"),
    [
        (BODY, []),
        (FORMS["pandas"], ["skipped line 1 as a heading", "skipped column 1 as an index"]),
        (FORMS["title"], ["skipped lines 1 to 3 as a heading"]),
        (BODY + ",,\n,,\n", ["skipped 2 rows of empty cells"]),
        (EUROPEAN, ["skipped line 1 as a heading", "took commas for decimal marks"]),
        ("0,5,5\n1,6,6\n2,7,7\n3,8,9\n", ["took column 1 for data, though it counts the rows"]),
        ("400,410,420\n" + ".1,.2,.3\n" * 3, ["took line 1 for data"]),
        ("0,1,2\n" + "5,6,7\n" * 3, ["took line 1 for data"]),
    ],
)
def test_the_note_gives_the_shape_and_every_choice(load, tmp_path, text, remarks):
    load(text, notes := [])
    (note,) = notes
    shape, *said = note.split("; ")
    assert shape == f"read 4 x 3 from {tmp_path / 'a.csv'}"
    assert [remark.partition(" (")[0] for remark in said] == remarks


def test_a_long_table_is_read_to_the_last_bit(load, rng):
    a = rng.standard_normal((1000, 4)) * [1e-300, 1, 1e5, 1e300]
    assert_array_equal(load(pd.DataFrame(a).to_csv()), a)
    assert_array_equal(load(pd.DataFrame(a).to_csv(sep=";", decimal=",")), a)
