"""Blocks of candidates that are read once. The calling thread reads, since a file or a database connection
may belong to it and only it hears Ctrl-C, while another thread scans the block before."""

from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from threading import Event

from glmcore._base.machine import is_small_in_memory
from glmcore._base.progress import Progress
from glmcore._engine.scans.matrices import scan_matrix
from glmcore._engine.scans.results import Gathered, Scanned
from glmcore._engine.scans.scanners import Scanners
from glmcore._engine.scans.study import Study
from glmcore._inputs.candidates import Candidates


def _scan_one_behind(
    scan: Callable[[Candidates, Progress], None], blocks: Iterable[Candidates], progress: Progress
) -> None:
    stopped = Event()

    def advance(count: int) -> None:
        if stopped.is_set():
            raise CancelledError
        if progress is not None:
            progress(count)

    pending: Future[None] | None = None
    with ThreadPoolExecutor(1, "glmcore") as pool:
        try:
            for block in blocks:
                # The reader may fill the same array again, so it must wait for a block too large to copy.
                is_copied = is_small_in_memory(block.nbytes)
                block = block.copy() if is_copied else block
                if pending is not None:
                    pending.result()
                pending = pool.submit(scan, block, advance)
                if not is_copied:
                    pending.result()
            if pending is not None:
                pending.result()
        finally:
            stopped.set()  # or leaving the pool would wait for the whole block


def scan_blocks(study: Study, blocks: Iterable[Candidates], reads_ahead: bool, progress: Progress) -> Scanned:
    gathered, scanners = Gathered(study), Scanners(study)

    def scan(block: Candidates, progress: Progress) -> None:
        gathered.add(scan_matrix(study, block, gathered.count, progress, scanners))

    if reads_ahead:
        _scan_one_behind(scan, blocks, progress)
    else:
        for block in blocks:
            scan(block, progress)
    study.check_parameters(gathered.count)
    scanners.clear()
    return gathered.finish()
