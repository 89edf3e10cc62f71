"""What to write in place of a spelling that is not ours, most often R's."""

import re

_FUNCTIONS = {
    "factor": "did you mean C()?",
    "ordered": "for polynomial contrasts, write C(x, contr.poly)",
    "relevel": 'write C(x, contr.treatment("level"))',
    "ln": "did you mean log()?",
    "ns": 'a natural spline is cr(x, df=3, constraints="center")',
    "s": "there are no penalized smooths, so write bs(x, df=5)",
    "c": "a list is written [1, 2]",
    "ifelse": "a comparison counts as 0 or 1, as in I((x > 2) * x)",
    "pmin": "did you mean minimum()?",
    "pmax": "did you mean maximum()?",
    "min": "for a cap on each row, write minimum(x, 10)",
    "max": "for a floor under each row, write maximum(x, 0)",
    "qcut": "list the quantiles as the breaks of cut(x, [...])",
    "interaction": "write a:b",
}
_SPELLINGS = {
    r"\bas\.factor\b": "write C(x) for a factor",
    r"\binclude\.lowest\b": "write include_lowest=True",
    r"%in%": 'inside a function, write x in ["a", "b"]',
    r"%/%": "write // for %/%",
    r"%%": "write % for %%",
    r"!(?!=)": "write ~ for !",
    r"&&|\|\|": "write a single & or |",
}
CONSTANTS = {"TRUE": "True", "FALSE": "False", "NULL": "None"}


def function_hint(name: str) -> str | None:
    return _FUNCTIONS.get(name)


def syntax_hint(text: str) -> str | None:
    return next((hint for pattern, hint in _SPELLINGS.items() if re.search(pattern, text)), None)
