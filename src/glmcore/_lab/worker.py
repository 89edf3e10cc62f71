"""Slow work, off the event loop and one job at a time.

Jobs run on the main thread, and the server on another. Only the main thread hears a signal, and the core
listens for one during a fit, so a job can be stopped just as Ctrl+C would stop it.

Python's warnings state belongs to the whole process, and both the formula parser and Matplotlib swap it.
So only one thread may be inside them: a job, or the event loop while `Worker.idle` holds.
"""

import _thread
import asyncio
import signal
import threading
import traceback
import warnings
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from types import FrameType
from typing import Any, TypeVar

from glmcore.errors import DataWarning

Result = TypeVar("Result")

# It is only simulated. Windows lacks the first, and no key of its console sends the second.
_CANCEL = getattr(signal, "SIGUSR1", signal.SIGABRT)
_SECONDS_BETWEEN_LOOKS = 0.1


class CancelledByUser(BaseException):
    """Not an `Exception`, so that no handler on the way takes it for a fault in the data."""


@dataclass(eq=False)
class _Job:
    work: Callable[[], Any]
    outcome: Future[Any] = field(default_factory=Future)
    is_cancelled: bool = False
    raised: Callable[[], CancelledByUser | None] = lambda: None

    def interruption(self) -> CancelledByUser:
        self.raised = weakref.ref(error := CancelledByUser())
        return error


class Worker:
    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._jobs: list[_Job] = []
        self._queue: SimpleQueue[_Job] = SimpleQueue()
        self._running: _Job | None = None
        self._hears_signals = False

    # On the event loop

    @property
    def idle(self) -> bool:
        return not self._jobs

    async def run(self, work: Callable[[], Result]) -> Result:
        """The next job starts only once the caller has dealt with this one's result."""
        self._jobs.append(job := _Job(work))
        try:
            async with self._turn:
                self._queue.put(job)
                result: Result = await asyncio.wrap_future(job.outcome)
                if not job.is_cancelled:
                    return result
        except Exception:
            # A library may report the interruption as a failure of its own.
            if not job.is_cancelled:
                raise
        finally:
            self._jobs.remove(job)
        raise CancelledByUser

    def cancel(self) -> None:
        """The job that is running, and those that wait."""
        for job in self._jobs:
            job.is_cancelled = True
        self._signal()

    def _signal(self) -> None:
        if self._hears_signals and (job := self._running) is not None and job.is_cancelled:
            _thread.interrupt_main(_CANCEL)
            asyncio.get_running_loop().call_later(_SECONDS_BETWEEN_LOOKS, self._signal)

    # On the main thread

    def serve(self, loop: Callable[[], object], stop: Callable[[], object]) -> None:
        """Do jobs for as long as `loop` runs on a thread of its own. At Ctrl+C, `stop` must make it end."""
        with self._listening(), ThreadPoolExecutor(1, "glmcore-lab") as pool:
            try:
                running = pool.submit(loop)
                running.add_done_callback(lambda _: self._abandon())
                while not running.done():
                    with suppress(Empty):
                        self._do(self._queue.get(timeout=_SECONDS_BETWEEN_LOOKS))
            finally:
                stop()
        running.result()

    @contextmanager
    def _listening(self) -> Iterator[None]:
        """No other thread can hear a signal. There a cancelled job runs to its end, and is then discarded."""
        self._hears_signals = threading.current_thread() is threading.main_thread()
        # A script's shell starts a background command with SIGINT ignored.
        handlers: dict[int, Any] = {_CANCEL: self._hear, signal.SIGINT: signal.default_int_handler}
        with ExitStack() as restore:
            for number, handler in handlers.items() if self._hears_signals else ():
                restore.callback(signal.signal, number, signal.signal(number, handler))
            yield

    def _abandon(self) -> None:
        if self._hears_signals and (job := self._running) is not None:
            job.is_cancelled = True
            _thread.interrupt_main(_CANCEL)

    def _do(self, job: _Job) -> None:
        if not job.outcome.set_running_or_notify_cancel():
            return
        try:
            try:
                self._running = job
                result = None if job.is_cancelled else job.work()
            finally:
                self._running = None
        except CancelledByUser:
            self._running = None  # in case it broke into the line above
            job.outcome.set_result(None)
        except Exception as error:
            job.outcome.set_exception(error)
        else:
            job.outcome.set_result(result)

    def _hear(self, _number: int, frame: FrameType | None) -> None:
        # While the last interruption exists, the job is tidying up and must be left alone. If it is gone and
        # the job goes on, it fell in a finalizer, whose exceptions Python drops.
        job = self._running
        if job is not None and job.is_cancelled and job.raised() is None and not _is_importing(frame):
            raise job.interruption()


def _is_importing(frame: FrameType | None) -> bool:
    """A package that was stopped halfway through its import may never load again."""
    return any("importlib._bootstrap" in one.f_code.co_filename for one, _ in traceback.walk_stack(frame))


def noting(job: Callable[[], Result], kind: type[Warning] = DataWarning) -> tuple[Result, tuple[str, ...]]:
    """A job's result, and its warnings of one kind."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = job()
    return result, tuple(dict.fromkeys(str(one.message) for one in caught if issubclass(one.category, kind)))
