"""The options for more data than memory, and the connection to a cluster."""

import argparse
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext
from typing import Any

from glmcore._api.chunks import LongFile
from glmcore._base.optional import require
from glmcore._cli import files
from glmcore._cli.streams import complain
from glmcore.errors import InputError

_PARTITION_ROWS = 250_000


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("more data than memory").add_argument
    add("--chunk-rows", type=int, metavar="N", help="stream CSV or Parquet, this many rows at a time")
    add("--scheduler", metavar="ADDRESS", help="fit on the workers of this Dask scheduler")
    bar = "show a bar while streaming, or with --by or --cv (default: on a terminal)"
    add("--progress", action=argparse.BooleanOptionalAction, help=bar)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    distributed = require("distributed", "dask")
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786", "scheduler")
    try:
        client = distributed.Client(address)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}", "scheduler") from None
    with client:
        if not client.nthreads():
            complain("note", f"waiting for a worker to join {address}")
        try:
            yield client
        except (
            CancelledError,
            TimeoutError,
            distributed.KilledWorker,
            distributed.comm.CommClosedError,
        ) as error:
            raise InputError(
                f"the cluster at {address} did not finish the fit: {error}", "scheduler"
            ) from None


@contextmanager
def opened(arguments: argparse.Namespace, texts: list[Any]) -> Iterator[dict[str, Any]]:
    """The data, and how to read it, as arguments of `glm`. Per-row results need it to stay open.

    `texts` may name columns, and so show the header.
    """
    from glmcore._formula.written import header_hints

    header = header_hints(arguments.header_line, texts)
    rows, address = arguments.chunk_rows, arguments.scheduler
    streamed = rows is not None or address is not None
    progress = arguments.progress
    if progress is None:
        progress = sys.stderr is not None and sys.stderr.isatty()
    if not streamed:
        yield {"data": files.read_data(arguments, header), "progress": progress}
        return
    if arguments.by is not None or arguments.sheet is not None:
        option = "by" if arguments.by is not None else "sheet"
        raise InputError(f"--{option} needs the table in memory, without --chunk-rows or --scheduler", option)
    if rows is not None and rows < 1:
        raise InputError(f"--chunk-rows must be at least 1, not {rows}", "chunk_rows")
    with nullcontext() if address is None else _connected(address) as client:
        data = LongFile(arguments.data, header, arguments.decimal, client)
        yield {"data": data, "chunk_rows": rows or _PARTITION_ROWS, "progress": progress}
