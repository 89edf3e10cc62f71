"""The pages on the architecture and the methods name what is in the tree, and name each of its layers."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CORE, PACKAGE = ROOT / "src" / "_core", ROOT / "src" / "glmcore"
SOURCE_SUFFIXES = {".py", ".pyx", ".pxd", ".pxi", ".h", ".c"}
PAGES = ["architecture.md", "methods.md"]


def quoted(page):
    prose = re.sub(r"```.*?```", "", (ROOT / "docs" / page).read_text("utf-8"), flags=re.DOTALL)
    return set(re.findall(r"`([^`\n]+)`", prose))


def is_path(name):
    return "/" in name or Path(name).suffix in SOURCE_SUFFIXES


@pytest.mark.parametrize("page", PAGES)
def test_the_paths_exist(page):
    paths = set(filter(is_path, quoted(page)))
    assert paths
    assert {
        path for path in paths if not any((top / path).exists() for top in (ROOT, CORE, PACKAGE))
    } == set()


@pytest.mark.parametrize("page", PAGES)
def test_the_names_are_in_the_source(page):
    sources = [path for path in (ROOT / "src").rglob("*") if path.suffix in SOURCE_SUFFIXES]
    known = {word for path in sources for word in re.findall(r"\w+", path.read_text("utf-8"))}
    names = [name for name in quoted(page) if re.fullmatch(r"[\w.]+", name) and not is_path(name)]
    assert names
    assert [name for name in names if not known.issuperset(name.split("."))] == []


@pytest.mark.parametrize("top", [CORE, PACKAGE], ids=["core", "package"])
def test_every_layer_is_described(top):
    folders = {f"{path.name}/" for path in top.iterdir() if path.is_dir()} - {"__pycache__/"}
    modules = {path.name for path in top.glob("*.py")} - {"__init__.py"}
    assert (folders | modules) - quoted("architecture.md") == set()
