"""Chunks that are read in turn on this machine. The calling thread reads, since a database connection may
belong to it, while another works on the chunk before."""

import pickle
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from glmcore._base.machine import count_threads
from glmcore._base.progress import Passes
from glmcore._engine.sources.parts import Loaded, Loader, Mark, Part, Visitor, combined, counted_from
from glmcore._inputs.arrays import Block, column_names, is_dask, make_block
from glmcore._inputs.labels import Labels, sorted_labels
from glmcore._inputs.row_labels import ChunkLabels
from glmcore._pickles import storable
from glmcore.errors import InputError

Opener = Callable[[], Iterable[Any]]
_KEYS = ("X", "y", "trials", "weights", "offset", "frequencies")


def opener(source: Any) -> Opener:
    """The user's source as a function that starts a pass."""
    if isinstance(source, Iterator):
        name = getattr(source, "__name__", "")
        name = name if name.isidentifier() else "make_chunks"
        raise InputError(
            "source is read several times, but a generator or iterator can be read only once: "
            f"give the function that makes it, as fit_chunks({name}, ...) or "
            f"fit_chunks(lambda: {name}(arguments), ...)",
            "source",
        )
    if callable(source):
        return source  # type: ignore[no-any-return]
    if not isinstance(source, Iterable) or isinstance(source, Mapping | str | bytes | np.ndarray):
        raise InputError(
            f"source must be a function that returns an iterator of dicts, not {type(source).__name__}: "
            "fit takes arrays, and glm(formula, path, chunk_rows=...) streams a file",
            "source",
        )
    return partial(iter, source)


def _checked(chunk: Any, other_keys: Sequence[str]) -> tuple[Block, tuple[str, ...] | None]:
    rule = f"a chunk must be a dict with the keys X, y and optionally {', '.join(_KEYS[2:])}"
    if not isinstance(chunk, Mapping):
        raise InputError(f"{rule}, not {type(chunk).__name__}", "source")
    if unknown := [key for key in chunk if key not in _KEYS and key not in other_keys]:
        raise InputError(f"{rule}, not {unknown[0]!r} unless cluster names it", "source")
    if absent := [key for key in other_keys if chunk.get(key) is None]:
        raise InputError(f"cluster names the key {absent[0]!r}, which this does not have", "cluster")
    if "X" not in chunk or chunk.get("y") is None:
        raise InputError(f"{rule}, but this has no {'y' if 'X' in chunk else 'X'}", "source")
    if is_dask(*chunk.values()):
        # Computed one by one, the columns of a shuffled frame would not line up.
        raise InputError("a chunk must be in memory: compute it, or give Dask collections to fit", "source")
    return make_block(*map(chunk.get, _KEYS)), column_names(chunk["X"])


def _copy(block: Block) -> Block:
    return Block(block.design.copy(), *(None if vector is None else vector.copy() for vector in block[1:]))


def _clusters(chunk: Any, key: str, rows: int) -> Labels:
    """A copy, since the source may fill the same array again."""
    labels = sorted_labels("cluster", [chunk[key]], rows)
    return Labels(labels.distinct.copy(), labels.codes.copy())


def read_dicts(
    chunks: Iterable[Any],
    reads_ahead: bool,
    checks_labels: bool,
    other_keys: Sequence[str],
    cluster_keys: Sequence[str],
) -> Iterator[Loaded]:
    start, labels = 0, ChunkLabels()
    for number, chunk in enumerate(chunks):
        try:
            block, names = _checked(chunk, other_keys)
            clusters = tuple(_clusters(chunk, key, block.X.shape[0]) for key in cluster_keys)
        except InputError as error:
            raise counted_from(start, error, f"chunk {number}: ") from None
        if checks_labels:
            labels.add({key: chunk.get(key) for key in (*_KEYS, *other_keys)})
        # The source may fill the same arrays again while these are still in use.
        yield Loaded(_copy(block) if reads_ahead else block, names, block.X.shape[0], None, clusters)
        start += block.X.shape[0]
    labels.check()


@storable
def _as_loaded(content: Loaded, _start: int) -> Loaded:
    return content


@storable
def _reopen(pickled: bytes | None) -> Iterable[Any]:
    if pickled is None:
        raise InputError(
            "this needs the rows, whose source could not be pickled with the fit: "
            "define the source as a function at the top level of a module",
            "source",
        )
    chunks: Iterable[Any] = pickle.loads(pickled)()
    return chunks


@storable
class Chunked:
    """`load` makes a block of each chunk; without it they are the user's dicts. Those also have `other_keys`,
    of which the `cluster_keys` are read."""

    # Older pickles lack these.
    _other_keys: Sequence[str] = ()
    _cluster_keys: Sequence[str] = ()

    def __init__(
        self,
        open_chunks: Opener,
        threads: int | None,
        load: Loader | None = None,
        passes: Passes | None = None,
        other_keys: Sequence[str] = (),
        cluster_keys: Sequence[str] = (),
    ) -> None:
        remedy = "The file must stay as it is"
        if load is None:
            remedy = (
                "source must return a fresh iterator of the same chunks, in the same order, at every call"
            )
        self.visitor = Visitor(load or _as_loaded, "chunk", remedy, count_threads(threads))
        self.marks: list[Mark] = []
        self._open = open_chunks
        self._has_dicts = load is None
        self._reads_ahead = threads != 1
        self._other_keys, self._cluster_keys = other_keys, cluster_keys
        self._seen_all = False
        self._passes = passes or Passes()

    def _read(self, reads_ahead: bool) -> Generator[Any, None, None]:
        chunks = self._open()
        if not isinstance(chunks, Iterable) or isinstance(chunks, Mapping):
            raise InputError(
                f"source must return an iterator of dicts, not {type(chunks).__name__}: yield each chunk",
                "source",
            )
        iterator = iter(chunks)
        try:
            if self._has_dicts:
                loaded = read_dicts(
                    iterator, reads_ahead, not self._seen_all, self._other_keys, self._cluster_keys
                )
                yield from self._passes.track(loaded, attrgetter("length"))
            else:
                yield from iterator
        finally:
            if isinstance(iterator, Generator):
                iterator.close()

    def _walk(self, function: Callable[[Part], Any], reads_ahead: bool) -> Generator[Any, None, None]:
        """The function's value for each chunk, in order."""
        number = start = 0

        def visit(content: Any) -> Any:
            nonlocal number, start
            known = self.marks[number] if number < len(self.marks) else None
            if known is None and self._seen_all:
                raise self.visitor.changed(f"there are more than the {number} chunks of before")
            mark, value = self.visitor.visit(function, content, number, start, known)
            if known is None:
                self.marks.append(mark)
            number, start = number + 1, start + mark.length
            return value

        with closing(self._read(reads_ahead)) as contents:
            yield from _one_behind(visit, contents) if reads_ahead else map(visit, contents)
        if number < len(self.marks):
            raise self.visitor.changed(f"chunk {number} is no longer there")
        self._seen_all = True

    def first(self, function: Callable[[Part], Any]) -> Any:
        with closing(self._walk(function, False)) as values:
            return next((value for value in values if value is not None), None)

    def fold(self, function: Callable[[Part], Any], combine: Callable[[Any, Any], Any]) -> Any:
        total = None
        with closing(self._walk(function, self._reads_ahead)) as values:
            for value in values:
                total = combined(combine, total, value)
        return total

    def join(self, function: Callable[[Part], Any], dtype: Any) -> Any:
        joined, filled = np.empty(sum(mark.rows for mark in self.marks), dtype), 0
        with closing(self._walk(function, self._reads_ahead)) as values:
            for value in values:
                if value is not None:
                    joined[filled : filled + len(value)] = value
                    filled += len(value)
        return joined

    def __getstate__(self) -> dict[str, Any]:
        # The estimates must survive a source that cannot be pickled here, or found where they are loaded.
        try:
            pickled = pickle.dumps(self._open)
        except (pickle.PicklingError, AttributeError, TypeError):
            pickled = None
        return self.__dict__ | {"_open": partial(_reopen, pickled)}


def _one_behind(function: Callable[[Any], Any], contents: Iterable[Any]) -> Iterator[Any]:
    """`map`, with each call made on another thread while this one fetches the next argument."""
    pending: Future[Any] | None = None
    with ThreadPoolExecutor(1, "glmcore") as pool:
        for content in contents:
            if pending is not None:
                yield pending.result()
            pending = pool.submit(function, content)
        if pending is not None:
            yield pending.result()
