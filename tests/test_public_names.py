"""What a release has made public must keep working, so no name is added or lost by accident.

After a deliberate addition, run this file as a script to write the list again.
"""

import argparse
import importlib
import inspect
import pkgutil
from pathlib import Path

import glmcore
from glmcore._cli import build_parser
from glmcore.fits import Bootstrap

LISTED = Path(__file__).parent / "data" / "public_names.txt"
MADE_BY_FITTING = (glmcore.Fit, glmcore.Fits, glmcore.Path, Bootstrap)


def is_public(name):
    return not name.startswith("_")


def is_ours(value):
    return getattr(value, "__module__", "").startswith("glmcore")


def arguments(function):
    """With their order and defaults, but without their types."""
    given = inspect.signature(function).parameters.values()
    return str(inspect.Signature([one.replace(annotation=one.empty) for one in given if one.name != "self"]))


def members(label, kind):
    ours = list(filter(is_ours, kind.__mro__))
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for name in sorted(filter(is_public, names)):
        member = inspect.getattr_static(kind, name, None)
        if inspect.isfunction(member):
            yield f"{label}.{name}{arguments(member)}"
        elif not type(member).__module__.startswith("sklearn"):  # which adds its own set_fit_request
            yield f"{label}.{name}"


def described(label, value):
    value = getattr(value, "py_func", value)  # of a function that numba compiles
    if not inspect.isclass(value):
        yield label + (arguments(value) if inspect.isfunction(value) else "")
        return
    takes_arguments = is_ours(value.__init__) or not issubclass(value, Exception)
    yield label + (arguments(value) if takes_arguments and value not in MADE_BY_FITTING else "")
    yield from members(label, value)


def python_names():
    inner = sorted(one.name for one in pkgutil.iter_modules(glmcore.__path__) if is_public(one.name))
    seen = set()
    for path in ("glmcore", *(f"glmcore.{name}" for name in inner)):
        module = importlib.import_module(path)
        for name in sorted(getattr(module, "__all__", filter(is_public, vars(module)))):
            value = getattr(module, name)
            yield from [f"{path}.{name}"] if id(value) in seen else described(f"{path}.{name}", value)
            seen.add(id(value))
    yield from members("glmcore.Fit.bootstrap()", Bootstrap)


def flags(parser):
    for action in parser._actions:
        yield from (f"{parser.prog} {flag}" for flag in action.option_strings)
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from flags(command)


def public_names():
    return [*python_names(), *sorted(flags(build_parser()))]


def test_the_public_names_are_those_listed():
    listed, found = set(LISTED.read_text("utf-8").splitlines()), set(public_names())
    assert listed - found == set(), "these are gone, or have changed"
    assert found - listed == set(), "list these and describe them in the manual, or make them private"


if __name__ == "__main__":
    LISTED.write_text("".join(f"{line}\n" for line in public_names()), "utf-8")
