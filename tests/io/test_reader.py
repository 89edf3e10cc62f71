"""Files as people save them, whole and in chunks, and the files that we write."""

import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from pandas.testing import assert_frame_equal

from glmcore import InputError
from glmcore._formula import build_design
from glmcore._io import atomic_path, read_chunks, read_table, table_text, text, write_table
from glmcore._io.parquet import ParquetFiles
from glmcore.errors import DataWarning

CLEAN = "site,dosé,n\nnorth,1.5,10\nsüd,2.25,20\nwest,-3.0,30\n"
TABLE = pd.DataFrame({"site": ["north", "süd", "west"], "dosé": [1.5, 2.25, -3], "n": [10, 20, 30]})
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": SEMICOLONS,
    "decimal commas and tabs": SEMICOLONS.replace(";", "\t"),
    "decimal commas and spaces": SEMICOLONS.replace(";", " "),
    "quoted decimal commas": 'site,dosé,n\nnorth,"1,5",10\nsüd,"2,25",20\nwest,-3,30\n',
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "title": "Trial of May, by site\n\n" + CLEAN,
    "padded title": "Trial;;\n;;\n" + SEMICOLONS,
    "separator hint": "sep=;\n" + SEMICOLONS,
    "comments": "# one, two, three\n" + CLEAN + "# the end\n",
    "empty rows": CLEAN.replace("10\n", "10\n\n,,\n  \n") + ",,\n",
    "padded cells": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "true minus": CLEAN.replace("-", "\u2212"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
}


def saved(folder, content):
    path = folder / "data.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_table(name, tmp_path):
    path = saved(tmp_path, SPELLINGS[name])
    assert_frame_equal(read_table(path), TABLE)
    assert_frame_equal(pd.concat(read_chunks(path, 2)), TABLE)


def test_bytes_and_standard_input(monkeypatch):
    assert_frame_equal(read_table(CLEAN.encode(), name="upload.csv"), TABLE)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TABLE.to_parquet())))
    assert_frame_equal(read_table("-"), TABLE)


@pytest.mark.parametrize("gap", ["", "NA", "N/A", "n/a", "NaN", "NULL", "#N/A", ".", "?", "-", "None"])
def test_missing_values(gap):
    table = read_table(f"x,k,ok\n1.5,1,TRUE\n{gap},{gap},{gap}\n2,3,false\n4,5,True\n".encode())
    kept = table.dropna()
    assert kept.to_dict("list") == {"x": [1.5, 2, 4], "k": [1, 3, 5], "ok": [True, False, True]}
    assert len(table) == (4 if gap else 3)


def test_one_column_with_decimal_commas():
    assert read_table(b"log dose\n1,5\n2,25\n").to_dict("list") == {"log dose": [1.5, 2.25]}


@pytest.mark.parametrize("cells", [["New York", "Los Angeles", "San Jose"], ["under 30", "over 30"]])
def test_one_column_of_phrases(cells):
    assert read_table("\n".join(["group", *cells]).encode()).to_dict("list") == {"group": cells}


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (b"Trial\nx y\n1 2\n3 4\n", ["x", "y"]),
        (b"Trial\n\nx y\na b\nc d\n", ["x", "y"]),
        (b'"x"\n"1" 5\n"2" 6\n', ["x"]),
    ],
)
def test_a_table_below_one_word(content, names):
    table = read_table(content)
    assert (len(table), list(table.columns)[-len(names) :]) == (2, names)


def test_words_for_missing_can_be_levels():
    assert list(read_table(b"y,drug\n1,None\n2,-\n3,aspirin\n").drug) == ["None", "-", "aspirin"]


def test_thousands_separators_where_the_file_settles_them():
    assert list(read_table(b'x,y\n"1,234",0.5\n"12,000",1\n').x) == [1234, 12000]
    assert list(read_table(b"x;y\n1.234;0,5\n12.000;1\n").x) == [1234, 12000]
    assert list(read_table(b"x;y\n1,234;5\n2,000;1\n", decimal=",").x) == [1.234, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;y\n1,234;5\n2,000;1\n", r"x\[0\] is '1,234', where the mark may separate decimals or thousands"),
        ("x\ty\n127\t5\n1.095\t1\n", r"x\[1\] is '1.095', where the mark"),
        ("x;y\n1.5;5\n2,5;1\n3.5;2\n", r"x\[1\] is '2,5', but other rows have the other decimal mark"),
        ("x,y\n1,5\n2,1\nabout 3,2\n", r"x\[2\] is 'about 3'"),
        ("x,y\n5%,5\n7%,1\n", "remove the sign or unit"),
        ("x,y\n1,5\n2,1,7\n3,2\n", "line 3 has 3 cells but the header has 2"),
        ('x,y\n1,5\n2,"1\n3,2\n', "line 3 has a quote that is not closed"),
        ("1,5\n2,1\n", "has no header"),
        ("x,x\n1,2\n", "2 columns named 'x'"),
        ("x,y\n", "no rows"),
        ("", "is empty"),
        (b"PK\x03\x04 cut short", "cannot be read as an xlsx workbook"),
        (b"PAR1\x15\x00 cut short", "cannot be read as Parquet"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "is not text"),
    ],
)
def test_the_cause_is_named(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        build_design("y ~ x", saved(tmp_path, content))


def test_a_missing_file_or_column(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_table(tmp_path / "absent.csv")
    (tmp_path / "clean.csv").write_text(CLEAN, "utf-8")
    with pytest.raises(InputError, match="did you mean 'site'"):
        read_chunks(tmp_path / "clean.csv", 2).select(["Sites"])


def test_a_row_of_totals_warns():
    with pytest.warns(DataWarning, match="'Total'"):
        read_table((CLEAN + "Total,0.75,60\n").encode())


def test_a_table_written_by_r():
    table = read_table(b'"x" "g"\n"1" 1.5 "a b"\n"2" NA "c"\n')
    assert list(table.g) == ["a b", "c"] and table.x[0] == 1.5


def test_workbook_with_a_title_and_a_margin(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Trial"], [], [None, *TABLE.columns], *([None, *row] for row in TABLE.to_numpy())]:
        book.active.append(row)
    book.create_sheet("notes").append(["unread"])
    book.save(tmp_path / "data.xlsx")
    with pytest.warns(DataWarning, match="not 'notes'"):
        assert_frame_equal(read_table(tmp_path / "data.xlsx"), TABLE)


def test_numbers_stored_as_text_take_no_decimal_mark_from_real_numbers(tmp_path):
    path = tmp_path / "data.xlsx"
    pd.DataFrame({"y": [0.5, 1.25, 1.095], "x": [127, "1.095", "3.353"]}).to_excel(path, index=False)
    with pytest.raises(InputError, match=r"x\[1\] is '1.095', where the mark"):
        build_design("y ~ x", path)
    assert read_table(path, decimal=",").to_dict("list") == {"y": [0.5, 1.25, 1.095], "x": [127, 1095, 3353]}


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as book:
        pd.DataFrame({"Read me": ["Exported in May"]}).to_excel(book, sheet_name="notes", index=False)
        TABLE.to_excel(book, sheet_name="trial", index=False)
    with pytest.warns(DataWarning, match="read the sheet 'trial', and not 'notes'"):
        assert_frame_equal(read_table(tmp_path / "data.xlsx"), TABLE)


def test_matlab_vectors_matrices_and_cells(tmp_path):
    variables = {"y": [1.0, 2.0, 3.0], "X": np.eye(3)[:, :2] / 2, "g": np.array(list("abc"), object), "n": 3}
    scipy.io.savemat(tmp_path / "data.mat", variables)
    expected = {"y": [1, 2, 3], "X1": [0.5, 0, 0], "X2": [0, 0.5, 0], "g": list("abc")}
    assert_frame_equal(read_table(tmp_path / "data.mat"), pd.DataFrame(expected))
    scipy.io.savemat(tmp_path / "data.mat", {"y": [1, 2, 3], "x": [1, 2]})
    with pytest.raises(InputError, match="differ in length"):
        read_table(tmp_path / "data.mat")


def test_a_late_cell_decides_the_type_in_every_chunk(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE", 256)
    path = saved(tmp_path, "a;b;c;d\n" + "1;1;1;1,500\n" * 999 + "1,5;;word;2,5\n")
    whole, chunks = read_table(path), read_chunks(path, 300)
    assert [len(chunk) for chunk in chunks] == [300, 300, 300, 100]
    for chunk in chunks:
        assert_frame_equal(chunk, whole.loc[chunk.index])
    assert list(whole.iloc[0]) == [1.0, 1, "1", 1.5]


def test_a_parquet_folder(tmp_path):
    for at in range(11):
        (folder := tmp_path / f"year={2000 + at}").mkdir()
        part = {"k": pd.array([at, None if at == 10 else 0]), "g": pd.Categorical([f"g{at}", "z"])}
        pd.DataFrame(part).to_parquet(folder / "part.parquet")
    (tmp_path / "_SUCCESS").touch()
    whole = read_table(tmp_path)
    assert list(whole.year[::2]) == list(range(2000, 2011)) and list(whole.k[::2]) == list(range(11))
    assert list(whole.g[::2]) == [f"g{at}" for at in range(11)]
    for chunk in read_chunks(tmp_path, 5):
        assert_frame_equal(chunk, whole.loc[chunk.index])


@pytest.mark.parametrize("statistics", [True, False])
def test_parquet_is_read_only_for_what_its_footer_cannot_tell(tmp_path, monkeypatch, statistics):
    gap = [1, 0, 1, None]
    columns = {"full": [1, 2, 3, 4], "gap": pd.array(gap), "flag": pd.array(gap, "boolean")}
    frame = pd.DataFrame(columns | {"unused": pd.Categorical(list("abcd"))})
    frame.to_parquet(tmp_path / "a.parquet", row_group_size=2, write_statistics=statistics)
    asked, batches = [], ParquetFiles.batches
    monkeypatch.setattr(ParquetFiles, "batches", lambda *both: asked.append(set(both[1])) or batches(*both))
    first, _ = read_chunks(tmp_path / "a.parquet", 2).select(columns)
    assert_frame_equal(first, frame[list(columns)][:2])
    assert asked == [set(columns)] * (1 if statistics else 2)


def test_a_folder_of_text_files(tmp_path):
    for year, rows in ((9, "x,g\n1,a\n2,b\n"), (10, "g,x\n# a note\nc,2.5\n"), (11, "x,g\n")):
        (tmp_path / f"year={year}").mkdir()
        (tmp_path / f"year={year}" / "part.csv").write_text(rows)
    (tmp_path / "README").write_text("Not data")
    whole = read_table(tmp_path)
    assert whole.to_dict("list") == {"x": [1, 2, 2.5], "g": ["a", "b", "c"], "year": [9, 9, 10]}
    for chunk in read_chunks(tmp_path, 2):
        assert_frame_equal(chunk, whole.loc[chunk.index])
    for rows, message in (("x,h\n1,a\n", "differs from .* column 'g'"), ("x;g\n1;a\n", "another separator")):
        (tmp_path / "year=11" / "part.csv").write_text(rows)
        with pytest.raises(InputError, match=message):
            read_table(tmp_path)
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="no Parquet, CSV or TSV files"):
        read_table(tmp_path / "empty")


def test_a_file_that_changes_between_passes_is_noticed(tmp_path):
    chunks = read_chunks(saved(tmp_path, CLEAN), 2)
    saved(tmp_path, CLEAN + "east,1,1\n")
    with pytest.raises(InputError, match="changed while it was being read"):
        list(chunks)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet"])
def test_what_we_write_reads_back(suffix, tmp_path):
    table = pd.DataFrame({"=name": ["=1+1", "@x", "-a", 'a,"b"'], "x": [0.1, -1.234, np.nan, 1 / 3]})
    write_table(table, tmp_path / f"out{suffix}")
    assert_frame_equal(read_table(tmp_path / f"out{suffix}"), table, rtol=1e-15)
    assert len(list(tmp_path.iterdir())) == 1


def test_cells_never_become_formulas(tmp_path):
    table = pd.DataFrame({"=h": ["=1+1", "+a", " @b", "x;=2", "-1.5"]})
    assert table_text(table).splitlines() == ["'=h", "'=1+1", "'+a", "' @b", "x;'=2", "-1.5"]
    write_table(table, tmp_path / "out.xlsx")
    assert {row[0].data_type for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active} == {"s"}


def test_a_failed_write_loses_nothing(tmp_path):
    path = saved(tmp_path, "old")
    with pytest.raises(ZeroDivisionError), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise ZeroDivisionError
    assert [one.read_text() for one in tmp_path.iterdir()] == ["old"]
    with pytest.raises(InputError, match="cannot write"):
        write_table(TABLE, tmp_path / "absent" / "out.csv")
