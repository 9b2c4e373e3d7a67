"""Talking to the terminal. Results go to standard output; progress and notes go to standard error."""

import errno
import os
import re
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from beamcharge.findings import WARNING_LABEL

_QUIET_S = 2.0  # work that is over sooner shows no progress
_LOG_EVERY_S = 15.0
_COMPILING_EVERY_S = 3.0


def say(text: str, *, to_stderr: bool = False) -> None:
    """Print a line. Control characters from a user's file are shown, not obeyed.

    A terminal or a pipe that has gone is no reason to stop: a robot may be out, or a file half written.
    """
    stream = sys.stderr if to_stderr else sys.stdout
    encoding = stream.encoding or "utf-8"
    try:
        print(harmless(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EIO):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def harmless(text: str) -> str:
    """Return text with its control characters spelt out."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def entry(title: str, *paragraphs: str) -> None:
    """Print a title with wrapped text beside it."""
    for number, text in enumerate(paragraphs):
        indent = f"{'' if number else title:<14}"
        say(
            textwrap.fill(
                text,
                110,
                initial_indent=indent,
                subsequent_indent=" " * 14,
                break_on_hyphens=False,
                break_long_words=False,
            )
        )


def notes(lines: Iterable[str]) -> None:
    """Print what was assumed or ignored."""
    for line in lines:
        say(line if line.startswith(WARNING_LABEL) else f"note: {line}", to_stderr=True)


def stages() -> Callable[[str], None]:
    """Return a reporter that names each stage once the work has gone on for a while, and announce any compiling."""
    _report_compiling()
    began = time.monotonic()

    def report(stage: str) -> None:
        if time.monotonic() - began > _QUIET_S:
            say(f"{stage} ...", to_stderr=True)

    return report


def _report_compiling() -> None:
    from beamcharge.compiled import on_compile

    reported: list[float] = []

    def report(num_compiled: int) -> None:
        now = time.monotonic()
        if not reported:
            say("Compiling for up to half a minute. The result is kept for next time ...", to_stderr=True)
            reported.append(now)
        elif now - reported[-1] > _COMPILING_EVERY_S:
            say(f"  {num_compiled} compiled after {now - reported[0]:.0f} s ...", to_stderr=True)
            reported.append(now)

    on_compile(report)


@contextmanager
def rounds_bar() -> Iterator[Callable[[int, int], None]]:
    """Show the rounds done and the time left: as a bar on a terminal, and as an occasional line in a log."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    logged = time.monotonic() - _LOG_EVERY_S + _QUIET_S
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal, speed_estimate_period=600) as bar:
        task = bar.add_task("Rounds", total=None)

        def report(done: int, total: int) -> None:
            nonlocal logged
            bar.update(task, completed=done, total=total)
            if console.is_terminal or time.monotonic() - logged <= _LOG_EVERY_S:
                return
            if (left_s := bar.tasks[task].time_remaining) is not None:
                logged = time.monotonic()
                say(f"{done:,} of {total:,} rounds, about {left_s:,.0f} s left", to_stderr=True)

        yield report
