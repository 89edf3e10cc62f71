"""GLMLAB's log: a line for each fit, with the changes in deviance and df from the one before.

The text is tab-separated, and each line ends with the version of the format. From version 2 a colon and a
checksum of the data follow it in the same cell, so that a log begun in version 1 remains one table.
"""

import csv
import os
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from glmcore._base.warnings import warn
from glmcore._inference.result import Result
from glmcore._output.digest import data_digest
from glmcore._output.report import errors, number, penalty
from glmcore.errors import InputError

_FORMAT, _FORMAT_WITHOUT_DIGEST = "2", "1"
_DETAILS = ("variables", "weights", "offset", "trials", "family", "link", "status")
_HEADER = ("time", "deviance", "change", "df", "df_change", *_DETAILS, "rows", "exact_deviance", "format")


class Entry(NamedTuple):
    time: str
    deviance: float
    df: int | None  # a penalized fit has none
    variables: str  # the formula
    weights: str
    offset: str
    trials: str
    family: str
    link: str
    status: str
    rows: int
    digest: str  # of the data; empty in a line of version 1

    @property
    def _saturated_model(self) -> tuple[object, ...]:
        response = self.variables.partition("~")[0]
        return self.family, self.rows, *("".join(t.split()) for t in (response, self.trials, self.weights))

    def change(self, previous: "Entry | None") -> tuple[float, int] | None:
        """In deviance and df. None where the deviances are measured from different saturated models,
        or if either fit is penalized."""
        if previous is None or previous._saturated_model != self._saturated_model:
            return None
        if self.df is None or previous.df is None:
            return None
        if previous.digest and previous.digest != self.digest:
            return None
        return self.deviance - previous.deviance, self.df - previous.df


def entry_of(
    result: Result,
    formula: str,
    *,
    trials: str | None = None,
    weights: str | None = None,
    frequencies: str | None = None,
    offset: str | None = None,
) -> Entry:
    """The entry for a fit that has just been made from these texts."""
    parameter = result.parameter
    family = result.model.family_name if parameter is None else f"{result.model.family_name}({parameter:.9g})"
    if frequencies:  # they share the weights' column, so that an older log remains one table
        weights = "; ".join(filter(None, [weights, f"frequencies: {frequencies}"]))
    texts = (formula, weights, offset, trials, family, result.model.link_name)
    formula, weights, offset, trials, family, link = (" ".join((text or "").split()) for text in texts)
    time = datetime.now().astimezone().isoformat(timespec="seconds")
    # A column of its own would break the table of a log that was begun without one.
    status = "; ".join(
        [result.status, *([penalty(result.problem.options)] if result.is_penalized else errors(result))]
    )
    details = formula, weights, offset, trials, family, link, status
    deviance, rows = float(result.estimate.deviance), result.estimate.rows
    df = None if result.is_penalized else result.df_residual
    return Entry(time, deviance, df, *details, rows, data_digest(result))


def log_text(entries: Iterable[Entry], previous: Entry | None = None) -> str:
    """A whole log, or the lines that follow `previous` in one."""
    import pandas as pd

    from glmcore._io import table_text

    whole, lines = previous is None, []
    for entry in entries:
        change = entry.change(previous)
        deviance_change, df_change = ("", "") if change is None else (number(change[0]), change[1])
        figures = number(entry.deviance), deviance_change, "" if entry.df is None else entry.df, df_change
        details = (getattr(entry, name) for name in _DETAILS)
        lines.append(
            (entry.time, *figures, *details, entry.rows, repr(entry.deviance), f"{_FORMAT}:{entry.digest}")
        )
        previous = entry
    text = table_text(pd.DataFrame(lines, columns=_HEADER), "\t")
    return text if whole else text.partition("\n")[2]


def _last_entry(text: str) -> Entry | None:
    """Lines that are not ours, such as the user's notes, are passed over."""
    _, header, body = text.rpartition("\t".join(_HEADER))
    for line in reversed(body.splitlines() if header else []):
        try:
            cells = dict(zip(_HEADER, next(csv.reader([line], delimiter="\t")), strict=False))
            details = {name: cells[name].removeprefix("'") for name in _DETAILS}
            deviance, rows = float(cells["exact_deviance"]), int(cells["rows"])
            df = int(cells["df"]) if cells["df"] else None
            version, _, digest = cells["format"].partition(":")
            if version in (_FORMAT, _FORMAT_WITHOUT_DIGEST):
                return Entry(
                    time=cells["time"], deviance=deviance, df=df, rows=rows, digest=digest, **details
                )
        except (KeyError, ValueError, csv.Error):
            continue
    return None


def append_entry(path: str | os.PathLike[str], entry: Entry) -> tuple[float, int] | None:
    """Add a line to a log file, which is made if need be. Returns the entry's change."""
    try:
        with Path(os.path.expanduser(path)).open("a+b") as stream:
            stream.seek(0)
            content = stream.read()
            if 0 in content:
                raise InputError(f"cannot add to {os.fspath(path)}: it is not a UTF-8 text file", "log")
            previous = _last_entry(content.decode(errors="replace"))
            gap = "" if content[-1:] in (b"", b"\n") else "\n"
            stream.write((gap + log_text([entry], previous)).encode(errors="replace"))
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror or error}", "log") from error
    change = entry.change(previous)
    if previous is not None and change is not None and not previous.digest:
        warn(
            "the log's last line is from an earlier glmcore, which did not record the data: "
            "the change in deviance holds only if both fits are of the same rows"
        )
    return change
