"""One group of responses against candidates that the core reads in place: their tests, and then their
refits."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from glmcore._base.distributions import two_sided_p
from glmcore._base.progress import Progress
from glmcore._base.types import Mask, Matrix, Positions
from glmcore._core.codes import ALIASED, NOT_CONVERGED, SEPARATED
from glmcore._engine.scans.progress import scaled
from glmcore._engine.scans.results import OF_FIT, Columns
from glmcore._engine.scans.scanners import Scanners
from glmcore._engine.scans.study import SCORE_TESTS, Group, is_projected
from glmcore._inputs.candidates import piece_length
from glmcore._inputs.design import Design

# Student's tail is the heavier, so the normal one rules most candidates out at a fraction of its cost. This
# allows for the rounding of each.
_SCREEN_MARGIN = 1.001


class Piece(NamedTuple):
    """`parameters` have a row for each response of the study, and results for each of the group."""

    scanners: Scanners
    group: Group
    values: Matrix
    code: float
    parameters: Columns

    @property
    def is_projected(self) -> bool:
        return is_projected(self.scanners.study.options, self.scanners.study.interact)

    def _run_generally(
        self, response: int, fits: bool, chosen: Positions | None, progress: Progress
    ) -> Columns:
        own = {name: np.ascontiguousarray(values[response]) for name, values in self.parameters.items()}
        priors = np.column_stack([own["prior_mean"], own["prior_variance"]]) if "prior_mean" in own else None
        return self.scanners.general(self.group, response, self.code, fits).run(
            self.values, fits=fits, chosen=chosen, theta=own.get("theta"), priors=priors, progress=progress
        )

    def run(self, fits: bool, progress: Progress) -> Columns:
        responses, count = self.group.responses, self.values.shape[0]
        if not self.is_projected:
            found = self._run_generally(int(responses[0]), fits, None, progress)
            return {name: values[None] for name, values in found.items()}
        scanner = self.scanners.linear(self.group, self.code)
        found = scanner.run(self.values, fits=fits, progress=scaled(progress, len(responses) * count, count))
        left = found.pop("left")
        for member in np.flatnonzero(left.any(axis=1)) if np.count_nonzero(left) else ():
            chosen = np.flatnonzero(left[member])
            part = self._run_generally(int(responses[member]), fits, chosen, scaled(progress, 0, 1))
            for name in OF_FIT:
                found[name][member, chosen] = part[name]
        for name in ("mean", "lowest"):
            found[name] = found[name][None]
        return found

    def run_some(self, fits: bool, wanted: Mask, progress: Progress) -> Iterator[tuple[Any, Columns]]:
        """Parts of the results, each with its index among them all. `progress` counts candidates."""
        chosen = np.flatnonzero(wanted.any(axis=0))
        if not self.is_projected:
            yield (0, chosen), self._run_generally(int(self.group.responses[0]), fits, chosen, progress)
            return
        step = piece_length(self.values.shape[1])
        for first in range(0, len(chosen), step):
            some = chosen[first : first + step]
            piece = self._replace(values=Design.of(self.values).take_rows(some).matrix)
            found = piece.run(fits, scaled(progress, len(some), len(some) * len(wanted)))
            members, places = np.nonzero(wanted[:, some])
            yield (members, some[places]), {name: found[name][members, places] for name in OF_FIT}


def _signed_root(found: Columns) -> Any:
    with np.errstate(invalid="ignore"):
        return np.copysign(np.sqrt(found["outcomes"]["statistic"]), found["coef"])


def _mend_signs(piece: Piece, found: Columns, progress: Progress) -> None:
    """A full fit's coefficient has the sign of the score only if it maximizes a concave likelihood."""
    outcomes = found["outcomes"]
    doubtful = outcomes["firth"] | (outcomes["status"] > SEPARATED)
    doubtful |= not piece.scanners.study.options.model.traits.concave
    doubtful &= ~np.isnan(found["statistic"])
    if np.count_nonzero(doubtful):
        for place, part in piece.run_some(False, doubtful, progress):
            sign = np.where(np.isnan(part["coef"]), found["statistic"][place], part["coef"])
            found["statistic"][place] = np.copysign(found["statistic"][place], sign)


def _is_significant(found: Columns, level: float) -> Mask:
    """Just where `Fits.p_value` will be at most the level."""
    if "log_p" in found:
        return np.asarray(np.exp(found["log_p"]) <= level)
    statistic, outcomes = found["statistic"], found["outcomes"]
    close = two_sided_p(statistic, np.inf) <= level * _SCREEN_MARGIN
    df = outcomes["rows"][close] - outcomes["rank"][close] + 1
    p_value = two_sided_p(statistic[close], np.where(outcomes["dispersion_estimated"][close], df, np.inf))
    close[close.copy()] = p_value <= level
    return np.asarray(close)


def _has_failed(found: Columns) -> Mask:
    return np.asarray((found["outcomes"]["status"] > NOT_CONVERGED) | (found["flags"] & ALIASED != 0))


def _add_tests(piece: Piece, found: Columns, progress: Progress) -> None:
    """To fits that were made on other rows. As in one run, a candidate with no estimate has no test."""
    tests, failed = piece.run(False, progress), _has_failed(found)
    found["statistic"] = np.where(failed, np.nan, _signed_root(tests))
    if "log_p" in tests:
        found["log_p"] = np.where(failed, np.nan, tests["log_p"])


def _refit(piece: Piece, found: Columns, worth: int, progress: Progress) -> None:
    count = int(np.count_nonzero(found["refitted"].any(axis=0)))
    if not count:
        if progress is not None:
            progress(worth)
        return
    for place, part in piece.run_some(True, found["refitted"], scaled(progress, worth, count)):
        # The test stands, with its degrees of freedom, even where the full fit gives no estimate.
        failed = _has_failed(part)
        for field in ("rows", "rank", "dispersion_estimated"):
            part["outcomes"][field][failed] = found["outcomes"][field][place][failed]
        for name in OF_FIT:
            found[name][place] = part[name]
        if piece.group.penalized is not None:
            found["mean"][place] = np.where(failed, found["mean"][place], part["mean"])


def scan_piece(piece: Piece, progress: Progress) -> Columns:
    test, refit, _ = piece.scanners.study.testing
    total = len(piece.group.responses) * piece.values.shape[0]
    # How many refits there will be is not yet known, so they are given half of the bar.
    reserved = total // 2 if 0 < refit < 1 else 0
    found = piece.run(refit == 1, scaled(progress, total - reserved, total))
    if test not in SCORE_TESTS:
        return found
    if refit == 1 and piece.group.penalized is not None:
        _add_tests(piece, found, scaled(progress, 0, 1))
        return found
    found["statistic"] = _signed_root(found)
    if refit == 1:
        _mend_signs(piece, found, scaled(progress, 0, 1))
    elif refit == 0:
        found["refitted"] = np.zeros(found["coef"].shape, np.bool_)
    else:
        found["refitted"] = _is_significant(found, refit)
        _refit(piece, found, reserved, progress)
    return found
