"""`glmcore lab`."""

import argparse
from typing import Any


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "lab",
        help="fit models by pointing and clicking, in the browser",
        description="Start the workbench on this machine, and print its address. Ctrl+C stops it.",
    )
    add = parser.add_argument
    add("data", nargs="?", metavar="DATA", help="a data file to open")
    add("--port", type=int, default=0, metavar="N", help="the port on 127.0.0.1 (default: a free one)")
    add("--no-browser", dest="browser", action="store_false", help="do not open the address")
    add("--families", metavar="FILE", help="run this Python file, and offer the families and links in it")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from glmcore._lab.server import serve

    serve(arguments.data, arguments.port, arguments.browser, arguments.families)
    return 0
