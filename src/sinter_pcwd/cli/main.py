"""The sinter-pcwd command. Each subcommand imports its libraries only when it runs."""

import argparse
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from sinter_pcwd import __version__
from sinter_pcwd.cli import (
    budget,
    collect,
    estimate,
    explain,
    gen,
    inspect,
    lambda_,
    learn,
    postselect,
    predict,
    reproduce,
    threshold,
)

COMMANDS = (
    gen,
    inspect,
    predict,
    learn,
    collect,
    estimate,
    budget,
    postselect,
    threshold,
    lambda_,
    reproduce,
    explain,
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see --help\n")


class _Terminated(KeyboardInterrupt):
    """So that a scheduler's SIGTERM tidies up as Ctrl-C does."""


@contextmanager
def _tidy_termination() -> Iterator[None]:
    def stop(*_: object) -> NoReturn:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # A second one ends it at once.
        raise _Terminated

    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Without the line of our source that Python would add."""
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="sinter-pcwd", description="Colour-code decoders for Stim and Sinter.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True)
    for command in COMMANDS:
        name = command.__name__.rpartition(".")[2].rstrip("_")
        subparser = subparsers.add_parser(name, help=command.__doc__, description=command.__doc__)
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    arguments = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Users' labels may not fit the locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _tidy_termination(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments.run(arguments)
    except _Terminated:
        print("sinter-pcwd: terminated", file=sys.stderr)
        return 128 + signal.SIGTERM
    except KeyboardInterrupt:
        print("sinter-pcwd: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # The reader has had enough. Keep Python from flushing again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = " ".join(str(error).split())
        if isinstance(error, MemoryError):
            message = "out of memory; use a smaller model, or a machine with more"
        print(f"sinter-pcwd {arguments.command}: error: {message}", file=sys.stderr)
        return 1
    return 0
