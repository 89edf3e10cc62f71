"""Slow work, off the event loop and one job at a time.

Python's warnings state belongs to the whole process, and both the formula parser and Matplotlib swap it.
So only one thread may be inside them: a job, or the event loop while `Worker.idle` holds.
"""

import asyncio
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from glmcore.errors import DataWarning

Result = TypeVar("Result")


class Worker:
    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._jobs = 0

    @property
    def idle(self) -> bool:
        return not self._jobs

    async def run(self, job: Callable[[], Result]) -> Result:
        future: Future[Result] = Future()

        def work() -> None:
            future.set_running_or_notify_cancel()
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)

        self._jobs += 1
        try:
            async with self._turn:
                # A pool's threads would hold up Ctrl+C until the fit ended.
                threading.Thread(target=work, daemon=True).start()
                return await asyncio.wrap_future(future)
        finally:
            self._jobs -= 1


def noting(job: Callable[[], Result], kind: type[Warning] = DataWarning) -> tuple[Result, tuple[str, ...]]:
    """A job's result, and its warnings of one kind."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = job()
    return result, tuple(dict.fromkeys(str(one.message) for one in caught if issubclass(one.category, kind)))
