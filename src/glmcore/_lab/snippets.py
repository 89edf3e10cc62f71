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


def python_code(entry: Entry, menus: Menus) -> str:
    def literal(value: Any) -> str:
        if isinstance(value, Family | Link):
            return f"own[{literal(menus.own.variables[value])}]"
        if isinstance(value, NegativeBinomial | Tweedie):
            return f"glmcore.{value!r}"
        return sendable(json.dumps(value, ensure_ascii=False)) if isinstance(value, str) else repr(value)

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
        lines += ["fit = glmcore.glm(", *(f"    {part}," for part in parts), ")"]
    return "\n".join([*lines, "print(fit)"])


def command(entry: Entry, menus: Menus) -> str | None:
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
    for name, value in arguments.items():
        if isinstance(value, NegativeBinomial) and value.theta is None:
            words.append(f"--family {name_and_parameter(value)[0]} --theta-method {value.method}")
            if value.prior is not None:
                words.append("--theta-prior={!r},{!r}".format(*value.prior))
        elif isinstance(value, NegativeBinomial | Tweedie):
            family, parameter = name_and_parameter(value)
            words.append(f"--family {family} --{FAMILIES[family].parameter_name} {parameter!r}")
        elif name == "firth":
            words.append("--firth" if value is True else "--firth-fallback")
        else:
            words.append(
                f"--{name.replace('_', '-')}{'=' if str(value).startswith('-') else ' '}{_quoted(str(value))}"
            )
    return " ".join(words)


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
