"""glmcore.h keeps its promise to clients that are already built, and its other spellings keep up with it."""

import ctypes
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from building import HERE, STRICT, compile_library, run
from calling import C, Client, Client2, Struct
from header import FROZEN, VERSION1, VERSION2, Header

import glmcore

INSTALLED = Path(glmcore.get_include())
TODAY = Header(INSTALLED)


@pytest.mark.parametrize(("compiler", "language", "standard"), [("cc", "c", "c99"), ("c++", "c++", "c++11")])
def test_it_is_strict_c_and_cpp(tmp_path, compiler, language, standard):
    source = tmp_path / "source"
    source.write_text(
        "#include <Python.h>\n#include <glmcore.h>\n#include <glmcore.h>\n"
        "int begin(glmcore_data *data) { GLMCORE_INIT(data); return import_glmcore(); }\n"
    )
    flags = [f"-std={standard}", "-pedantic", "-Wconversion", "-Wshadow", "-fsyntax-only", *STRICT]
    run(compiler, "-x", language, *flags, "-I", INSTALLED, source)


@pytest.mark.parametrize("frozen", FROZEN, ids=lambda header: header.folder.name)
def test_everything_is_only_appended_to(frozen):
    assert frozen.constants.items() <= TODAY.constants.items()
    assert set(frozen.functions) <= set(TODAY.functions)
    for name, fields in frozen.declarations.items():
        # A struct without a size lies within others, and cannot grow.
        end = len(fields) if fields[0] == "size_t size" else None
        assert TODAY.declarations[name][:end] == fields
    grown = (TODAY.constants, TODAY.declarations) != (frozen.constants, frozen.declarations)
    assert (TODAY.version > frozen.version) == grown


def test_what_version_2_added_has_no_long():
    """It is shorter on Windows."""
    for name, lines in VERSION2.declarations.items():
        assert not re.search(r"\blong\b", " ".join(lines[len(VERSION1.declarations.get(name, ())) :]))


@pytest.mark.parametrize(
    "change",
    [
        (r"API_VERSION \d+", f"API_VERSION {TODAY.version + 1}"),
        (r"\} glmcore_table;", r"void (*future)(void); \g<0>"),
    ],
    ids=["version", "table"],
)
def test_a_client_from_the_future_gets_an_import_error(tmp_path, change):
    (tmp_path / "glmcore.h").write_text(re.sub(*change, (INSTALLED / "glmcore.h").read_text()))
    with pytest.raises(ImportError, match=f"installed glmcore has version {TODAY.version}: upgrade glmcore"):
        Client(compile_library(HERE / "client.c", tmp_path, tmp_path / "future.so"))


def test_calls_before_the_import_are_refused(client_path, tmp_path):
    client = Client(shutil.copy(client_path, tmp_path / "another.so"), imports=False)
    assert client.call("default_options", Struct("options")) == C.NOT_IMPORTED
    assert client.call("workspace_size", None, 1, 1) == 0
    assert client.call("fit", *[None] * 4, 0) == client.call("fit_source", *[None] * 4, 0) == C.NOT_IMPORTED
    assert client.call("predict", *[None] * 5, 0) == C.NOT_IMPORTED
    assert b"import_glmcore()" in client.call("message", C.NOT_IMPORTED)
    info = np.zeros(1, np.intc)
    client.call("dmc_predict_reg", *[0] * 11, info)
    assert info == 98


def test_batches_before_the_import_are_refused(client2_path, tmp_path):
    client = Client2(shutil.copy(client2_path, tmp_path / "another.so"), imports=False)
    assert client.call("batch_workspace_size", None, None) == 0
    assert client.call("fit_batch", *[None] * 4, 0) == C.NOT_IMPORTED


def test_each_status_has_its_own_message(client, client2):
    names = list(TODAY.constants)
    statuses = [TODAY.constants[name] for name in names[: names.index("FLOAT64")]]
    for one in client, client2:
        assert len({one.call("message", status) for status in [*statuses, 1000]}) == len(statuses) + 1


def test_cython_declarations_are_complete():
    declared = set(re.findall(r"\w+", (INSTALLED.parent / "capi.pxd").read_text()))
    structs = {name: struct for name, struct in TODAY.structs.items() if name != "glmcore_table"}
    fields = [name for struct in structs.values() for name, _ in struct._fields_]
    assert {*(f"GLMCORE_{name}" for name in TODAY.constants), *TODAY.functions, *structs, *fields} <= declared


def test_numba_has_the_layouts_of_version_2():
    from glmcore.numba import _structs as structs

    for name in ("data", "options", "result", "rows", "batch", "batch_result"):
        ours, theirs = getattr(structs, name.upper()), VERSION2.structs[f"glmcore_{name}"]
        assert (structs.OPTIONS_SIZE if name == "options" else ours.itemsize) == ctypes.sizeof(theirs)
        for field, kind in theirs._fields_:
            assert ours.fields[field][1] == getattr(theirs, field).offset
            assert (ours[field] == np.float64) == (kind is ctypes.c_double)
