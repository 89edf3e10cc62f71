"""A path with its cross-validation. The folds and the path of all the rows share the threads."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmcore._base.blas import one_blas_thread
from glmcore._base.machine import count_threads
from glmcore._base.progress import Progress
from glmcore._base.types import Floats, Positions
from glmcore._core.codes import NOT_CONVERGED
from glmcore._engine.paths import Chooser, Course, at_which, follow, require_estimates
from glmcore._engine.problem import Problem
from glmcore._engine.solve import Concern
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.fitted import responses
from glmcore._inference.paths.folds import Draw, Folds, make_folds, with_copies_dealt
from glmcore._inference.paths.held_out import held_out_deviance, inner_range
from glmcore._pickles import storable
from glmcore.errors import BoundaryWarning, ConvergenceWarning


@storable
class Validation(NamedTuple):
    folds: Positions  # for each row; -1 if it has no weight, and for all if copies drew their own
    weights: Floats  # of each fold
    deviance: Floats  # folds by alphas: the held-out rows' weighted mean
    statuses: NDArray[np.uint8]  # folds by alphas: of the fits to the other rows

    @property
    def mean(self) -> Floats:
        return np.asarray(np.average(self.deviance, 0, self.weights))

    @property
    def se(self) -> Floats:
        """NaN where the mean is infinite."""
        shares = self.weights / self.weights.sum() / (len(self.weights) - 1)
        with np.errstate(invalid="ignore"):
            deviations = np.sqrt(shares)[:, None] * (self.deviance - self.mean)
        # The square of a deviance can overflow.
        return np.where(np.isinf(self.mean), np.nan, np.hypot.reduce(deviations))

    def place(self, rule: str) -> int | None:
        """Of the largest alpha that meets the rule. None if the deviance is nowhere finite."""
        mean = self.mean
        least = int(mean.argmin())
        if np.isinf(mean[least]):
            return None
        return least if rule == "min" else int(np.argmax(mean <= mean[least] + self.se[least]))

    def concerns(self, alphas: Floats) -> list[Concern]:
        """A training set that is separated, or lacks a level, is no fault of the model's."""
        found: list[Concern] = []
        if (failed := (self.statuses >= NOT_CONVERGED).any(axis=0)).any():
            message = f"the fits of some folds did not converge {at_which(alphas, failed)}: see cv_status"
            found.append((ConvergenceWarning, message))
        if (lost := (np.isinf(self.deviance) & (self.statuses <= NOT_CONVERGED)).any(axis=0)).any():
            message = (
                f"cv_deviance is infinite {at_which(alphas, lost)}, where a held-out row's mean is outside "
                "the family's range or overflows: choose a link that keeps it in range, or look for outliers"
            )
            found.append((BoundaryWarning, message))
        return found


class _StoppedError(Exception):
    """Ends a thread's path because another thread has failed."""


class _Run:
    """The calling thread fits all the rows, and so finds the alphas and hears Ctrl-C. From the moment that
    the alphas are known, other threads take folds from a queue; it joins them when it is done."""

    def __init__(self, problem: Problem, start: Floats | None, cv: Draw | Positions) -> None:
        options = problem.options
        self._block, self._start, self._cv = problem.in_memory("cv"), start, cv
        threads = 1 if options.model.holds_python else count_threads(options.threads)
        paths = 1 + (cv.n_folds if isinstance(cv, Draw) else int(cv.max()) + 1)
        self._helpers = min(threads, paths) - 1
        self._problem = problem._replace(options=options.changed(threads=max(threads // paths, 1)))
        self._queue: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._lock = threading.Lock()
        self._errors: list[BaseException] = []
        self._progress: Progress = None

    def _tell(self, done: int) -> None:
        if self._errors:
            raise _StoppedError
        if done and self._progress is not None:
            with self._lock:
                self._progress(done)

    def _guarded(self, work: Callable[[], object]) -> None:
        try:
            work()
        except BaseException as error:  # the first is raised again in the calling thread
            self._errors.append(error)

    def _fit_fold(self, folds: Folds, alphas: Floats, limits: Floats, fold: int) -> None:
        problem = self._problem._replace(source=ArraySource(folds.training(self._block, fold), owned=True))
        course = follow(problem, self._start, lambda *_: alphas, self._tell)
        if course.outcomes["status"][0] > NOT_CONVERGED:
            self._found.statuses[fold] = course.last.status
            return
        rows = np.flatnonzero(folds.codes == fold)
        total = held_out_deviance(course, problem.options, self._block, rows, limits, self._tell)
        self._found.deviance[fold] = total / folds.weights[fold]
        self._found.statuses[fold] = course.outcomes["status"]

    def _take_folds(self) -> None:
        with suppress(Empty):
            while not self._errors:
                self._queue.get_nowait()()

    def _help(self) -> None:
        # The pool does not wait for a thread that Ctrl-C meets as it starts, so none may be at work by then.
        with self._lock:
            pass
        self._take_folds()

    def _prepare(self, alphas: Floats) -> int:
        """Returns the number of folds."""
        model = self._problem.options.model
        whole = self._block
        cv, self._block = with_copies_dealt(self._cv, whole, model)
        folds = make_folds(cv, self._block, model)
        codes = folds.codes if self._block is whole else np.full(whole.X.shape[0], -1)
        shape = len(folds.weights), len(alphas)
        self._found = Validation(codes, folds.weights, np.full(shape, np.inf), np.zeros(shape, np.uint8))
        limits = inner_range(model, responses(self._block)[folds.codes >= 0])
        for fold in range(len(folds.weights)):
            self._queue.put(partial(self._fit_fold, folds, alphas, limits, fold))
        return len(folds.weights)

    def run(self, choose: Chooser, open_bar: Callable[[int], Progress]) -> tuple[Course, Validation]:
        def begin(largest: float, rows: int) -> Floats:
            alphas = choose(largest, rows)
            self._progress = open_bar((self._prepare(alphas) + 1) * len(alphas))
            with self._lock:
                tasks.extend(pool.submit(self._guarded, self._help) for _ in range(self._helpers))
            return alphas

        def lead() -> None:
            self._course = follow(self._problem, self._start, begin, self._tell)
            require_estimates(self._problem, self._course)
            self._take_folds()
            for task in tasks:
                task.result()

        tasks: list[Future[None]] = []
        with one_blas_thread, ThreadPoolExecutor(max(self._helpers, 1), "glmcore-fold") as pool:
            self._guarded(lead)
        if self._errors:
            raise self._errors[0]
        return self._course, self._found


def cross_validate(
    problem: Problem,
    start: Floats | None,
    choose: Chooser,
    cv: Draw | Positions,
    open_bar: Callable[[int], Progress],
) -> tuple[Course, Validation]:
    """`open_bar` is told the number of fits, once that is known."""
    return _Run(problem, start, cv).run(choose, open_bar)
