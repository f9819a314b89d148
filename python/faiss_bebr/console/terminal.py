"""Keeps the control codes in ids, names and other input from reaching a terminal."""

import re
from collections.abc import Iterable
from typing import IO, Any, cast

# C0 and C1 codes but for tab and line feed, and the marks that reorder the text after them.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Spells control codes as JSON does, so that JSON keeps its meaning."""
    return _CONTROL.sub(lambda code: f"\\u{ord(code[0]):04x}", text)


class _Terminal:
    def __init__(self, stream: IO[str]) -> None:
        self.unguarded = stream

    def write(self, text: str) -> int:
        self.unguarded.write(printable(text))
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.unguarded.writelines(map(printable, lines))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unguarded, name)


def guarded(stream: IO[str]) -> IO[str]:
    """For a terminal, a stream that makes text printable. Otherwise `stream` itself."""
    return cast("IO[str]", _Terminal(unguarded(stream))) if stream and stream.isatty() else stream


def unguarded(stream: IO[str]) -> IO[str]:
    """For what draws with control codes of its own."""
    return getattr(stream, "unguarded", stream)
