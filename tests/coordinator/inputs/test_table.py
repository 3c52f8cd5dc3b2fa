import gzip
import unicodedata

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from vedette.errors import InputError
from vedette.inputs.tables.files import read_table
from vedette.inputs.tables.numbers import read_numbers

CLEAN = "name,température,count\nLiège,18.5,1\nGent,-0.25,2\nMelle,,3\n"
DIALECTS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "accents stored apart": unicodedata.normalize("NFD", CLEAN),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "padded spaces with decimal commas": (
        CLEAN.replace(",,", ",NA,").replace(",", "   ").replace(".", ",")
    ),
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separator in the header": CLEAN.replace("count", "count,"),
    "title": "Logger export\n\n" + CLEAN,
    "comment": "# made by, logger, 3\n" + CLEAN,
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_same_table(write, dialect):
    table = read_table(write(DIALECTS[dialect]))
    assert table.names == ("name", "température", "count")
    assert table.text(0) == ["Liège", "Gent", "Melle"]
    assert_array_equal(read_numbers(table, table.find("Temperature")), [18.5, -0.25, np.nan])


def test_values_equal_pythons_float_exactly(write):
    values = np.random.default_rng(0).normal(size=500) * 10.0 ** np.arange(-250, 250)
    text = "a;b\n" + "".join(f"{value!r};1\n" for value in values.tolist())
    assert_array_equal(read_numbers(read_table(write(text)), 0), values)
    assert_array_equal(read_numbers(read_table(write(text.replace(".", ","))), 0), values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;b\n1,234;0,5\n2,345;1\n", [1.234, 2.345]),
        ("a;b\n1,234;0.5\n2,345;1\n", [1234, 2345]),
        ("a;b\n1.234;1\n2.345,5;1\n", [1234, 2345.5]),
        ("a;b\n1.234;1\n2.345;1\n", [1.234, 2.345]),
        ("a\n1,5\n2,25\n", [1.5, 2.25]),
        ("1.5,2\n2.5,3\n", [1.5, 2.5]),
        ("1,2\n3,4\n", [1, 3]),
    ],
)
def test_the_file_itself_settles_the_decimal_mark(write, text, expected):
    assert_array_equal(read_numbers(read_table(write(text)), 0), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1,234;1\n2,345;1\n", 'line 2, column "a": "1,234" could have a decimal mark'),
        ("a;b\n1.234;0,5\n2.345;1\n", '"1.234" could have a decimal mark'),
        ("a;b\n1,5;1\n2.5;1\n", 'line 3, column "a": "2.5" has another decimal mark'),
        ("a,b\n1,1\n\n2,2\n1O.5,3\n", 'line 5, column "a": "1O.5" is not a number'),
        ("a,b\n1,1\n2,2\n1_0,3\n", '"1_0" is not a number'),
        ("a,b\n1,1\n2,2\nabc,3\n", '"abc" is not a number'),
        ("a,b\n1,1\n2\n3,3\n", "line 3: 1 cells where the table has 2 columns"),
        ("a,b\n1,5,2,5\n1,5,2,5\n", "line 2: 4 cells where the table has 2 columns"),
        ('a,b\n1,1\n2,"2\n3,3\n', "line 3: a quotation mark is not closed"),
        (CLEAN.encode() + b"Li\xe8ge,1,1\n", "line 5: a character is not UTF-8"),
        ("", "the file is empty"),
        ("a,b\n", "a header and nothing else"),
        (b"PK\x03\x04\x14\x00\x06", "cannot read it as an xlsx workbook"),
        (b"PAR1\x00", "cannot read it as Parquet"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\x00\x00\x06", "not a text file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged or cut short"),
    ],
)
def test_bad_file_gives_one_line_with_its_place(write, content, message):
    path = write(content)
    with pytest.raises(InputError) as caught:
        read_numbers(read_table(path), 0)
    assert str(caught.value).startswith(str(path))
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)


def test_missing_file_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_table(tmp_path / "absent.csv")
