"""Parses the command line, runs a command, and turns what goes wrong into a message."""

import argparse
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import faiss

import faiss_bebr

from ..console import say, warnings_once
from ..console.terminal import guarded
from ..readers.index_file import plain_message
from . import add, build, convert, evaluate, info, remove, restructure, search, train, upgrade
from .arguments import positive

COMMANDS = {
    "eval": evaluate,
    "build": build,
    "search": search,
    "add": add,
    "remove": remove,
    "restructure": restructure,
    "convert": convert,
    "train": train,
    "upgrade": upgrade,
    "info": info,
}

_EXAMPLES = """examples:
  bebr eval vectors.npy --recall 0.9        what would RBE save me?
  bebr build vectors.npy -o vectors.faiss --recall 0.9
  bebr search vectors.faiss queries.npy -k 10

Run `bebr COMMAND --help` for a command's options."""


def make_parser() -> argparse.ArgumentParser:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        prog="bebr",
        description="Small, fast FAISS indexes of recurrent binary embeddings (RBE).",
        epilog=_EXAMPLES,
        formatter_class=formatter,
    )
    version = f"faiss-bebr {faiss_bebr.__version__} (FAISS {faiss.__version__})"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, module in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=module.SUMMARY,
            description=module.DESCRIPTION,
            epilog=f"examples:{module.EXAMPLES}",
            formatter_class=formatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.add_argument(
            "--threads", type=positive, metavar="N", help="default: one for each core"
        )
        command.set_defaults(run=module.run)
    return parser


@contextmanager
def _stop_signals() -> Iterator[list[int]]:
    """Makes SIGTERM unwind as Ctrl-C does, and yields the signals that have come.

    FAISS reports an interrupted call as a RuntimeError, so the exception alone does not tell.
    """
    seen: list[int] = []

    def stop(number: int, _frame: object) -> None:
        seen.append(number)
        raise KeyboardInterrupt

    on_main_thread = threading.current_thread() is threading.main_thread()
    before = {
        number: signal.signal(number, stop)
        for number in (signal.SIGINT, signal.SIGTERM)
        if on_main_thread and signal.getsignal(number) is not signal.SIG_IGN
    }
    try:
        yield seen
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _cause(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return plain_message(error)


def main(argv: Sequence[str] | None = None) -> int:
    """Runs `bebr` with these arguments, and returns its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    # They stay, for the traceback of an error that this function does not catch.
    sys.stdout, sys.stderr = guarded(sys.stdout), guarded(sys.stderr)
    parser = make_parser()
    args = parser.parse_args(argv)
    if "run" not in args:
        parser.print_help(sys.stderr)
        return 2
    if args.threads:
        faiss.omp_set_num_threads(args.threads)

    with _stop_signals() as signals, warnings_once():
        try:
            args.run(args)
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader, such as `head`, has had enough. Python flushes once more at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 128 + signal.SIGPIPE
        except BaseException as error:
            if signals or isinstance(error, KeyboardInterrupt):
                say("interrupted")
                return 128 + (signals[0] if signals else signal.SIGINT)
            if not isinstance(error, (ValueError, RuntimeError, OSError, MemoryError)):
                raise
            say(f"error: {_cause(error)}")
            return 1
    return 0
