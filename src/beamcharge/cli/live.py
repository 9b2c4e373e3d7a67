"""The command that drives the robots: run."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from beamcharge.cli.campaigns import show_learned
from beamcharge.cli.console import entry, notes, say, stages
from beamcharge.cli.options import (
    CampaignFile,
    Encoding,
    OutFolder,
    Seed,
    SensorsFile,
    SiteFile,
    check_folder,
    open_or_create,
)
from beamcharge.errors import InputError

if TYPE_CHECKING:
    from beamcharge.live.rounds import Run

_SIMULATED_ROUNDS = 6
_FAULT_OUTSIDE = 3
_INTERRUPTED = 130


def run(
    sensors: SensorsFile,
    campaign: CampaignFile,
    site: SiteFile = None,
    rounds: Annotated[int | None, Option(min=1, help="Stop after so many. Default: never, or 6 if simulated.")] = None,
    broker: Annotated[
        str | None, Option(help="mqtt://HOST:PORT, or mqtts:// for TLS. Default: a simulated site.", metavar="URL")
    ] = None,
    robot: Annotated[
        list[str] | None, Option(help="A robot on the broker. Repeat it for a fleet.", metavar="MAKER/SERIAL")
    ] = None,
    telemetry: Annotated[str | None, Option(help="The topic of the sensors' JSON messages.", metavar="TOPIC")] = None,
    topic_prefix: Annotated[str, Option(help="What the robots' topics start with.")] = "uagv/v2",
    vda_version: Annotated[str, Option(help="The version that message headers state.")] = "2.0.0",
    out: OutFolder = Path("out"),
    seed: Seed = 0,
    encoding: Encoding = None,
) -> None:
    """Keep a site alive: plan, send the robots, listen, learn, and wait for the next period.

    Example: beamcharge run sensors.csv --site site.toml --campaign lab.db
    """
    import beamcharge as bc
    from beamcharge.campaign.database import only_run
    from beamcharge.cli.live_view import LiveView
    from beamcharge.live.files import Files
    from beamcharge.live.rounds import Run
    from beamcharge.live.vda5050.messages import Channel
    from beamcharge.live.wiring import on_a_broker, simulated

    if bool(broker) != bool(robot) or (telemetry and not broker):
        raise InputError("give --broker and --robot together; --telemetry needs them too")
    stages()
    settings = bc.read_site(site) if site else None
    listed = bc.read_sensors(sensors, encoding=encoding)
    check_folder(out)
    notes([*(settings.notes if settings else ()), *listed.notes])
    channels = [Channel.of(name, topic_prefix, vda_version) for name in robot or ()]
    with ExitStack() as stack:
        wiring = stack.enter_context(on_a_broker(broker, channels, telemetry)) if broker else None
        stack.enter_context(only_run(campaign))
        opened = stack.enter_context(open_or_create(campaign, settings))
        if wiring is None:
            say("With no --broker, the robot and the sensors are simulated, on a site that is unlike its physics.")
            wiring = simulated(opened, listed, seed)
        with LiveView(out) as view:
            files = Files(sensors, site, encoding)
            running = Run(opened, listed, *wiring, files=files, seed=seed, on_change=view.show)
            with _leaving_safely(running):
                running.run(rounds or (None if broker else _SIMULATED_ROUNDS))
        if running.is_interrupted:
            raise typer.Exit(_INTERRUPTED)
        if (state := opened.status())["rounds"]:
            show_learned(state)
    entry("Wrote", f"{out}: report.html, and the last round's plan")
    if running.left_unsafe:
        raise typer.Exit(_FAULT_OUTSIDE)


@contextmanager
def _leaving_safely(running: "Run") -> Iterator[None]:
    """Have each signal that would end the process send the robots home first, and say what could not be made safe.

    A second Ctrl-C leaves at once. A terminal that closes may send its signal twice, so no other signal does.
    """

    def interrupt(number: int, _: Any) -> None:
        is_quiet = not (running.picture.is_in_round or running.is_interrupted)
        is_forced = running.is_interrupted and number == signal.SIGINT
        running.interrupt()
        if is_quiet or is_forced:
            raise KeyboardInterrupt

    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
    # A signal that is ignored, as under nohup, stays so.
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    numbers = [number for number in numbers if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    finally:
        for text in running.left_unsafe:
            say(f"WARNING: {text}", to_stderr=True)
        for number, handler in before.items():
            signal.signal(number, handler)
