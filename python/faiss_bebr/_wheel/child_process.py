"""Runs code that may crash in a copy of this process, to learn whether it is safe to run here.

The copy is a fork. So it tries the very FAISS that is loaded, and needs no interpreter to start,
which an embedded or frozen Python may not have.
"""

import contextlib
import faulthandler
import os
import resource
import select
import signal
import warnings
from collections.abc import Callable
from typing import NoReturn

TIMEOUT = 60.0
"""Seconds, for a check that takes a few hundredths."""

_PASSED, _FAILED = b"+", b"-"


def run(check: Callable[[], None]) -> None:
    """Raise RuntimeError, with the cause, unless `check` returns in a child process."""
    reading, writing = os.pipe()
    with open(reading, "rb", buffering=0) as verdicts:
        try:
            with warnings.catch_warnings():
                # The child uses one thread, and a deadlock ends at the timeout.
                warnings.simplefilter("ignore", DeprecationWarning)
                child = os.fork()
            if child == 0:
                _report(check, writing)
        finally:
            os.close(writing)
        verdict = None
        try:
            waiting = select.poll()
            waiting.register(verdicts, select.POLLIN)
            if waiting.poll(TIMEOUT * 1000):
                verdict = verdicts.read(select.PIPE_BUF)
        finally:
            if verdict is None:
                os.kill(child, signal.SIGKILL)
            ending = _ending_of(child)
    if verdict is None:
        raise RuntimeError(f"a check in a child process did not end within {TIMEOUT:g} seconds")
    if not verdict:
        raise RuntimeError(f"a check in a child process crashed{ending}")
    if verdict != _PASSED:
        raise RuntimeError(verdict.removeprefix(_FAILED).decode(errors="replace"))


def _report(check: Callable[[], None], pipe: int) -> NoReturn:
    """The child's life, which must not go on into the parent's program or its exit handlers."""
    try:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        faulthandler.disable()
        check()
        os.write(pipe, _PASSED)
    except Exception as error:
        os.write(pipe, (_FAILED + str(error).encode(errors="replace"))[: select.PIPE_BUF])
    finally:
        os._exit(0)


def _ending_of(child: int) -> str:
    # A program that ignores SIGCHLD has no children to wait for.
    with contextlib.suppress(ChildProcessError):
        status = os.waitpid(child, 0)[1]
        if os.WIFSIGNALED(status):
            return f" ({signal.strsignal(os.WTERMSIG(status))})"
    return ""
