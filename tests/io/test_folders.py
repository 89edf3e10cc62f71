"""No rows of a folder are lost or repeated in silence, and a column that no model uses stops nothing."""

import bz2
import gzip
import io
import lzma
import struct
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
from numpy.testing import assert_allclose

from glmcore import DataWarning, InputError, glm
from glmcore._io import datafile, read_chunks, read_table

FIRST, SECOND = pd.DataFrame({"y": [1, 3], "g": ["a", "b"]}), pd.DataFrame({"y": [5, 11], "g": ["a", "b"]})
PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda content: pa.compress(content, "zstd", asbytes=True),
    "lz4": lambda content: pa.compress(content, "lz4", asbytes=True),
}
WHOLE_AND_STREAMED = pytest.mark.parametrize("chunk_rows", [None, 3])


def text(frame):
    return frame.to_csv(index=False).encode()


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def assert_both_parts(folder):
    assert list(read_table(folder).y) == list(pd.concat(read_chunks(folder, 3)).y) == [1, 3, 5, 11]


@pytest.mark.parametrize(("name", "save"), [("part.csv", text), ("part.parquet", pd.DataFrame.to_parquet)])
def test_linked_partitions_are_read_once(tmp_path, name, save):
    table = tmp_path / "table"
    put(table / "year=1" / name, save(FIRST))
    (table / "year=2").symlink_to(put(tmp_path / "elsewhere" / name, save(SECOND)).parent)
    (table / "latest").symlink_to(table / "year=1")
    (table / "up").symlink_to(tmp_path)
    (tmp_path / "elsewhere" / "back").symlink_to(table)
    assert_both_parts(table)
    assert list(read_table(table).year) == [1, 1, 2, 2]
    (table / "year=3").symlink_to(tmp_path / "unmounted")
    with pytest.warns(DataWarning, match="year=3: left out, as it is a link that leads nowhere"):
        assert_both_parts(table)


def test_a_partition_may_start_with_an_underscore(tmp_path):
    put(tmp_path / "_day=1" / "a.csv", text(FIRST))
    put(tmp_path / "_day=2" / "a.csv", text(SECOND))
    put(tmp_path / "_temporary" / "a.csv", text(SECOND))
    assert_both_parts(tmp_path)


@pytest.mark.parametrize("name", ["b.parquet.gzip", "b.PARQUET.snappy", "b.gz.parquet", "b.pqt", "b"])
def test_parquet_under_other_names(tmp_path, name):
    put(tmp_path / "a.parquet", FIRST.to_parquet())
    put(tmp_path / name, SECOND.to_parquet(compression="gzip"))
    put(tmp_path / "README", b"The columns are y, g and no more.")
    assert_both_parts(tmp_path)


@pytest.mark.parametrize("codec", PACKERS)
@pytest.mark.parametrize(("suffix", "save"), [("csv", text), ("parquet", pd.DataFrame.to_parquet)])
def test_compressed_files(tmp_path, codec, suffix, save):
    put(tmp_path / f"a.{suffix}", save(FIRST))
    packed = put(tmp_path / f"b.{suffix}.{codec}", PACKERS[codec](save(SECOND)))
    assert_both_parts(tmp_path)
    assert list(read_table(packed).y) == list(read_table(packed.read_bytes()).y) == [5, 11]
    packed.write_bytes(packed.read_bytes()[:-12])
    with pytest.raises(InputError, match=f"b.{suffix}.{codec}: cannot be read"):
        read_table(packed)


def test_the_limit_is_on_the_unpacked_size(monkeypatch):
    monkeypatch.setattr(datafile, "MAX_BYTES", 1000)
    for content in (b"y\n" + b"1\n" * 1000, pd.DataFrame({"y": range(300)}).to_parquet()):
        with pytest.raises(InputError, match="larger than 1,000 bytes"):
            read_table(gzip.compress(content))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("b.csv.gz", gzip.compress(text(SECOND))),
        ("c.txt", text(SECOND)),
        ("b.csv.bak", text(SECOND)),
        ("c.parquet.gzip", SECOND.to_parquet()),
        ("c.zip", b"PK\x03\x04"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_left_out_is_named(tmp_path, name, content):
    put(tmp_path / "a.csv", text(FIRST))
    put(tmp_path / "b.csv", text(SECOND))
    put(tmp_path / "notes.txt", b"y is a count, by g")
    put(tmp_path / name, content)
    with pytest.warns(DataWarning, match=f"left out '{name}';"):
        assert_both_parts(tmp_path)


@WHOLE_AND_STREAMED
@pytest.mark.parametrize(
    "other", [pa.string(), pa.large_string(), pa.dictionary(pa.int8(), pa.string(), True)]
)
def test_a_dictionary_in_one_file_and_text_in_another(tmp_path, chunk_rows, other):
    FIRST.astype({"g": "category"}).to_parquet(tmp_path / "a.parquet")
    pq.write_table(pa.table({"y": SECOND.y, "g": pa.array(["a", "b"], other)}), tmp_path / "b.parquet")
    assert_allclose(glm("y ~ g", tmp_path, chunk_rows=chunk_rows).coef, [3, 4])


@WHOLE_AND_STREAMED
@pytest.mark.parametrize(
    ("odd", "cause"),
    [
        ((pa.array([1, 2]), pa.array(["1", "x"])), "'odd' is .* in .*; save it with one type"),
        ((pa.array([2**31 - 1, 0], pa.date32()),) * 2, "out of range|year must be in"),
    ],
)
def test_an_unreadable_column_matters_only_if_it_is_used(tmp_path, chunk_rows, odd, cause):
    for name, frame, column in zip("ab", (FIRST, SECOND), odd, strict=True):
        pq.write_table(pa.table({"odd": column, **frame}), tmp_path / f"{name}.parquet")
    fit = glm("y ~ g", tmp_path, chunk_rows=chunk_rows)
    assert_allclose(fit.predict(tmp_path), [3, 7, 3, 7])
    assert_allclose(glm("y ~ . - odd", tmp_path, chunk_rows=chunk_rows).coef, [3, 4])
    with pytest.raises(InputError, match=cause):
        glm("y ~ g + C(odd)", tmp_path, chunk_rows=chunk_rows)


def matlab_object(name):
    """A string, table or date, as MATLAB 5's opaque class: three names and a matrix."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    matrix = flags(13) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"") + element(6, bytes(4))
    names = b"".join(element(1, one) for one in (name, b"MCOS", b"string"))
    return element(14, flags(17) + names + element(14, matrix))


def test_an_unreadable_matlab_variable(tmp_path):
    ragged = np.array([np.ones(2), np.ones(3), np.ones(1)], object)
    scipy.io.savemat(stream := io.BytesIO(), {"y": [1, 3, 5], "x": [0, 1, 2], "trace": ragged})
    path = put(tmp_path / "data.mat", stream.getvalue() + matlab_object(b"day") + matlab_object(b"site"))
    assert_allclose(glm("y ~ x", path).coef, [1, 2])
    for name, cause in (("trace", "several values"), ("site", "site is a MATLAB table")):
        with pytest.raises(InputError, match=cause):
            glm(f"y ~ {name}", path)


def test_large_unsigned_integers_with_gaps(tmp_path):
    pq.write_table(pa.table({"key": pa.array([2**64 - 1, None], pa.uint64())}), tmp_path / "a.parquet")
    assert read_table(tmp_path).key[0] == 2**64 - 1


@pytest.mark.parametrize("data", ["'a.parquet'", "'a.parquet', chunk_rows=2", "pq.read_table('a.parquet')"])
def test_periods_are_levels_in_a_fresh_process(tmp_path, data):
    months = pd.PeriodIndex(["2020-01", "2020-02", "2020-03"] * 2, freq="M")
    pd.DataFrame({"y": [1, 2, 4, 3, 6, 5], "month": months}).to_parquet(tmp_path / "a.parquet")
    script = f"import glmcore, pyarrow.parquet as pq; print(*glmcore.glm('y ~ month', {data}).names)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.split()[1:] == ["month[T.2020-02]", "month[T.2020-03]"]


SAVERS = pytest.mark.parametrize(("suffix", "save"), [("csv", text), ("parquet", pd.DataFrame.to_parquet)])
LOOKUP = pd.DataFrame({"code": [1], "meaning": ["one"]})


@SAVERS
@pytest.mark.parametrize("stray", ["other columns", "damaged", "empty", "linked", "underscore"])
def test_a_stray_archive_or_link_is_left_out(tmp_path, suffix, save, stray):
    table = tmp_path / "table"
    put(table / f"b.{suffix}", save(FIRST))
    put(table / f"c.{suffix}.gz", gzip.compress(save(SECOND)))
    if stray == "linked":
        (table / "a").symlink_to(put(tmp_path / "elsewhere" / f"codes.{suffix}", save(LOOKUP)).parent)
    elif stray == "underscore":
        put(table / "_trial=1" / f"a.{suffix}", save(FIRST))
    else:
        packed = {"other columns": gzip.compress(save(LOOKUP)), "empty": gzip.compress(b"")}
        put(table / f"a.{suffix}.gz", packed.get(stray, gzip.compress(save(FIRST))[:-10]))
    with pytest.warns(DataWarning, match=f"left out '[^']*', which cannot be read like 'b.{suffix}'"):
        assert_both_parts(table)


def test_a_link_does_not_decide_what_a_folder_holds(tmp_path):
    table = put(tmp_path / "table" / "rows.csv", text(FIRST)).parent
    (table / "codes").symlink_to(put(tmp_path / "elsewhere" / "a.parquet", LOOKUP.to_parquet()).parent)
    with pytest.warns(DataWarning, match=r"left out 'a\.parquet'"):
        assert list(read_table(table).y) == [1, 3]


@SAVERS
def test_a_second_name_for_a_file_does_not_repeat_its_rows(tmp_path, suffix, save):
    put(tmp_path / "year=1" / f"a.{suffix}", save(FIRST))
    (tmp_path / f"latest.{suffix}").symlink_to(put(tmp_path / "year=2" / f"a.{suffix}", save(SECOND)))
    assert_both_parts(tmp_path)


@SAVERS
def test_subfolders_that_spell_one_number_in_two_ways(tmp_path, suffix, save):
    put(tmp_path / "site=01" / f"a.{suffix}", save(FIRST))
    put(tmp_path / "site=1" / f"b.{suffix}", save(SECOND))
    with pytest.warns(DataWarning, match="site has the cells '01', '1', which are taken as one number"):
        assert list(read_table(tmp_path).site) == [1] * 4
