"""The Python code and the command that give a fit again."""

import json
import re
import shlex
from typing import Any

from glmcore._inputs.model import name_and_parameter
from glmcore._inputs.traits import FAMILIES
from glmcore._lab.entries import Entry
from glmcore._lab.menus import Menus
from glmcore._lab.wording import sendable
from glmcore.families import Family, Link, NegativeBinomial, Tweedie


def python_code(entry: Entry, menus: Menus, margins: str | None = None, by: str | None = None) -> str:
    """`margins` is the scale of marginal effects to print too, and `by` the column of their groups."""

    def literal(value: Any) -> str:
        if isinstance(value, Family | Link):
            return f"own[{literal(menus.own.variables[value])}]"
        if isinstance(value, NegativeBinomial | Tweedie):
            return f"glmcore.{value!r}"
        is_json = isinstance(value, str | list | dict)
        return sendable(json.dumps(value, ensure_ascii=False)) if is_json else repr(value)

    chain = [entry]
    while (start := chain[0].start) is not None:
        chain.insert(0, start)
    lines = ["import glmcore", ""]
    if any(_own_in(_arguments(step, menus)) for step in chain):
        lines = ["import runpy", *lines, f"own = runpy.run_path({literal(menus.own.path)})"]
    if entry.data is None:
        own = ", ".join(map(literal, _own_in(_arguments(entry, menus))))
        custom = f", custom=[{own}]" if own else ""
        return "\n".join([*lines, f"fit = glmcore.load({literal(entry.source)}{custom})", "print(fit)"])
    example, path = entry.data.source.example, entry.data.source.path
    lines.append(f"data = {f'glmcore.example_path({literal(example)})' if example else literal(path)}")
    for step in chain:
        keywords = [f"{name}={literal(value)}" for name, value in _arguments(step, menus).items()]
        parts = [literal(step.form.formula), "data", *keywords, *["start=fit"] * (step.start is not None)]
        call = "path = glmcore.glm_path(" if step.path else "fit = glmcore.glm("
        lines += [call, *(f"    {part}," for part in parts), ")"]
        lines += [f"fit = path.best({literal(step.form.rule)})"] if step.path else []
    groups = f", by={literal(by)}" if by else ""
    further = [f"print(fit.margins(scale={literal(margins)}{groups}))"] if margins else []
    return "\n".join([*lines, "print(fit)", *further])


def command(entry: Entry, menus: Menus, margins: str | None = None, by: str | None = None) -> str | None:
    """None for a family or link of the user's, which the command line cannot take."""
    arguments = _arguments(entry, menus)
    if _own_in(arguments):
        return None
    if entry.data is None:
        return f"glmcore predict {_path(entry.source)} DATA"
    example, formula = entry.data.source.example, entry.form.formula
    source = f"example {example} | glmcore fit -" if example else f"fit {_path(entry.data.source.path)}"
    # The space keeps a formula from being taken for an option.
    words = ["glmcore", source, _quoted(" " * formula.startswith("-") + formula)]
    words += [word for name, value in arguments.items() for word in _options(name, value)]
    words += [f"--cv-rule {entry.form.rule}"] if entry.path else []
    words += ["--margins", f"--margins-scale {margins}"] if margins else []
    words += _options("margins_by", by) if margins and by else []
    return " ".join(words)


def _options(name: str, value: Any) -> list[str]:
    """For one argument of `glm`."""
    if isinstance(value, NegativeBinomial | Tweedie):
        family, parameter = name_and_parameter(value)
        if isinstance(value, NegativeBinomial) and parameter is None:
            prior = [] if value.prior is None else ["--theta-prior={!r},{!r}".format(*value.prior)]
            return [f"--family {family} --theta-method {value.method}", *prior]
        given = "estimate" if parameter is None else repr(parameter)
        return [f"--family {family} --{FAMILIES[family].parameter_name} {given}"]
    if name == "firth":
        return ["--firth" if value is True else "--firth-fallback"]
    if name == "penalty_weights":
        name, value = "penalty_weight", [f"{term}={weight!r}" for term, weight in value.items()]
    flag = "--" + name.replace("_", "-")
    if value is True:
        return [flag]
    texts = map(str, value if isinstance(value, list) else [value])
    return [f"{flag}{'=' if text.startswith('-') else ' '}{_quoted(text)}" for text in texts]


def _arguments(entry: Entry, menus: Menus) -> dict[str, Any]:
    if entry.data is None:  # only its own family or link matters, and the rest may not be known
        model = entry.fit._result.model
        return {"family": model.family, "link": model.link}
    line = entry.data.source.header_line
    return entry.form.arguments(menus) | ({} if line is None else {"header_line": line})


def _own_in(arguments: dict[str, Any]) -> list[Family | Link]:
    return [value for value in arguments.values() if isinstance(value, Family | Link)]


def _path(path: str) -> str:
    return _quoted(sendable(f"./{path}" if path.startswith("-") and path != "-" else path))


def _quoted(text: str) -> str:
    """Double quotes where they are safe, since Windows knows no others."""
    quoted = shlex.quote(text)
    return quoted if quoted == text or re.search(r'["$`\\!]', text) else f'"{text}"'
