import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faintfit.errors import InputError
from faintfit.formats.text.tables import read_table

CLEAN = "name,spectrum,distance\nHO Tau,a.pha,140.5\nÉta,b c.pha,\n"
ROWS = [["HO Tau", "a.pha", "140.5"], ["Éta", "b c.pha", ""]]


def table(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, lambda cells: "spectrum" in cells)


def cells_of(found):
    return [cells for _, cells in found.rows()]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        CLEAN.encode("utf-32"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,,\n", ",,\n")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "One spectrum a star, Taurus\n\n" + CLEAN,
        '# 5" apertures\n' + CLEAN,
        "# made by a script\n# " + CLEAN,
        CLEAN + "\x1a",
    ],
)
def test_saved_forms_give_the_same_cells(tmp_path, content):
    found = table(tmp_path, content)
    assert (found.header, cells_of(found)) == (["name", "spectrum", "distance"], ROWS)
    assert not found.warnings


def test_a_code_page_is_read_and_reported(tmp_path):
    found = table(tmp_path, CLEAN.encode("cp1252"))
    assert cells_of(found) == ROWS
    assert "line 3" in found.warnings[0]


def test_one_column_keeps_its_spaces_and_line_numbers(tmp_path):
    found = table(tmp_path, "spectrum\n\nmy star.pha\nb.pha\n")
    assert list(found.rows()) == [(3, ["my star.pha"]), (4, ["b.pha"])]


def test_a_row_is_never_dropped_silently(tmp_path):
    found = table(tmp_path, "name,spectrum\n#N/A,a.pha\n#2,b.pha\n# a remark\n")
    assert cells_of(found) == [["#N/A", "a.pha"]]
    assert "1 row(s), from line 3" in found.warnings[0]


def test_columns_aligned_with_spaces(tmp_path):
    assert cells_of(table(tmp_path, 'name   spectrum\n "a b"  a.pha\n')) == [["a b", "a.pha"]]


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (";", ["1,234", "2,5"], 1.234),
        (";", ["1,234"], 1.234),
        (";", ["1.234", "2.5"], 1.234),
        (";", ["1.234,5"], 1234.5),
        (";", ["1\u00a0234,5"], 1234.5),
        (";", ["\u22121,5E-3"], -0.0015),
        ("\t", ["1.234"], 1.234),
        ("\t", ["1,234.5"], 1234.5),
        (";", ["1.234", "2,5"], "may mean 1234"),
        ("\t", ["1,234"], "may mean 1234"),
        (";", ["140 pc"], "not a number"),
        (";", ["nan"], "not a number"),
        (";", ["1e999"], "too large"),
    ],
)
def test_numbers(tmp_path, delimiter, cells, expected):
    body = "".join(f"a{delimiter}{cell}\n" for cell in cells)
    found = table(tmp_path, f"spectrum{delimiter}distance\n{body}")
    if isinstance(expected, str):
        with pytest.raises(InputError, match=f"line 2.*{expected}"):
            found.number(cells_of(found)[0][1], 2)
    else:
        assert found.number(cells_of(found)[0][1], 2) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (b"PK\x03\x04abc", "workbook"), (bytes(range(256)), "not a text file")],
)
def test_unusable_files(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        table(tmp_path, content)


cell = st.text('ab é,;"\t1.', min_size=1, max_size=6).map(str.strip).filter(bool)


@given(
    st.lists(st.lists(cell, min_size=2, max_size=2), max_size=5),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_whatever_the_csv_module_writes_comes_back(tmp_path_factory, rows, delimiter, encoding):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter).writerows([["name", "spectrum"], *rows])
    found = table(tmp_path_factory.mktemp("csv"), stream.getvalue().encode(encoding))
    assert cells_of(found) == rows
