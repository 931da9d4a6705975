"""The entry point: parses the command line and turns errors into exit statuses."""

import argparse
import importlib
import pkgutil
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib.metadata import version
from typing import Any

from hubdispatch.bootstrap.plugins import load_plugins
from hubdispatch.cli import commands
from hubdispatch.cli.pipes import OutputWithoutBreak, discard_output
from hubdispatch.errors import InputError, NoPlanError


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hubdispatch",
        description="Real-time optimal dispatch of multi-energy plants.",
        epilog="New here? Try `hubdispatch demo`.",
    )
    parser.add_argument("--version", action="version", version=version("hubdispatch"))
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{found.name}")
        text = command.__doc__ or ""
        subparser = subparsers.add_parser(found.name, help=text.splitlines()[0], description=text)
        command.configure(subparser)
        subparser.set_defaults(run=command.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # A name may hold what the terminal's encoding lacks. Standard error allows for that already.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    writes_files = any(vars(arguments).get(key) for key in ("csv", "report", "junit"))
    output: Any = OutputWithoutBreak(sys.stdout) if writes_files else sys.stdout
    try:
        load_plugins()
        with redirect_stdout(output):
            return arguments.run(arguments) or 0
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader has seen enough, as with `| head`
        discard_output()
    except (NoPlanError, OSError) as error:
        print(f"hubdispatch: {error}", file=sys.stderr)
    except KeyboardInterrupt:
        print("hubdispatch: interrupted", file=sys.stderr)
    return 1
