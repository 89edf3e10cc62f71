"""`glmcore example`."""

import argparse
from typing import Any

from glmcore._cli.streams import say, send
from glmcore._examples import EXAMPLES, example_path


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "example",
        help="print a bundled data set, or list them",
        description="Print a bundled data set as CSV. Without a name, list them with their sources.",
    )
    parser.add_argument("name", nargs="?", metavar="NAME", help=" or ".join(EXAMPLES))
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    if arguments.name is None:
        say("\n".join(f"{name}\n  {one.description}\n  {one.credit}" for name, one in EXAMPLES.items()))
    else:
        send(example_path(arguments.name).read_text(encoding="utf-8"))
    return 0
