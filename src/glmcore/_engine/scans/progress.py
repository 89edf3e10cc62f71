"""Sharing one bar among the runs of the core that a scan takes."""

from glmcore._base.progress import Progress


def scaled(progress: Progress, worth: int, total: int) -> Progress:
    """For a step that counts up to `total`, and is to move the bar by `worth`."""
    if progress is None:
        return None
    done = shown = 0

    def advance(count: int) -> None:
        nonlocal done, shown
        done += count
        due = done * worth // max(total, 1)
        progress(due - shown)
        shown = due

    return advance
