"""Showing a run: a live panel on a terminal, plain lines in a log, and a page that stays current."""

import math
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.text import Text

from beamcharge.cli.console import harmless, say
from beamcharge.errors import InputError
from beamcharge.live.picture import Picture
from beamcharge.report.run_page import RunPage
from beamcharge.times import duration, in_words

_PANEL_EVERY_S = 0.2
_PAGE_EVERY_S = 5.0
_BAR_WIDTH = 30
_BLOCKS = "▁▂▃▄▅▆▇█"


class LiveView:
    """Call `show` as often as you like: it draws no more often than is of use."""

    def __init__(self, folder: Path) -> None:
        self._page = RunPage(folder)
        console = Console()
        self._panel = Live(console=console, auto_refresh=False, transient=True) if console.is_terminal else None
        self._picture = Picture()
        self._num_told = 0
        self._doing: dict[str, str] = {}
        self._panel_at = -math.inf
        self._page_at = -math.inf

    def __enter__(self) -> Self:
        if self._panel:
            self._panel.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._tell_the_news()
        if self._panel:
            with suppress(OSError):
                self._panel.stop()
        self._write_page(is_running=False)

    def show(self, picture: Picture) -> None:
        """Print what is new, and redraw."""
        self._picture = picture
        self._tell_the_news()
        now = time.monotonic()
        if self._panel is None:
            for name, doing in picture.doing.items():
                if doing != self._doing.get(name) and doing.startswith(("beam", "driving home")):
                    say(f"{in_words(picture.now_s)}  {name}: {doing}")
            self._doing = picture.doing
        elif now - self._panel_at > _PANEL_EVERY_S:
            self._panel_at = now
            with suppress(OSError):  # the terminal has gone
                self._panel.update(Text(harmless(_panel_text(picture))), refresh=True)
        if now - self._page_at > _PAGE_EVERY_S and picture.plan:
            self._write_page(is_running=True)
            self._page_at = time.monotonic()

    def _tell_the_news(self) -> None:
        events = self._picture.events[self._num_told :]
        self._num_told += len(events)
        for time_s, text in events:
            say(f"{in_words(time_s)}  {text}")

    def _write_page(self, is_running: bool) -> None:
        try:
            self._page.write(self._picture, is_running)
        except InputError as error:  # a robot is out, and matters more than the page
            say(f"note: {error}", to_stderr=True)


def _panel_text(picture: Picture) -> str:
    lines = [f"{name}: {doing}" for name, doing in picture.doing.items()]
    if picture.plan and picture.is_in_round:
        elapsed_s = picture.now_s - picture.started_s
        done = min(round(_BAR_WIDTH * elapsed_s / picture.plan.deadline_s), _BAR_WIDTH)
        bar = "#" * done + "-" * (_BAR_WIDTH - done)
        lines.insert(
            0, f"Round {picture.plan.round}  [{bar}]  {duration(elapsed_s)} of {duration(picture.plan.deadline_s)}"
        )
    if picture.history:
        levels = picture.history[-1][1]
        blocks = "".join(_BLOCKS[min(int(level * len(_BLOCKS)), len(_BLOCKS) - 1)] for level in levels[:60])
        lines.append(f"Batteries  {blocks}  lowest {levels.min():.0%}")
    return "\n".join(["", *lines])
