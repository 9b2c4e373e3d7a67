"""The answer of `size`: in words, as size.json and as a page."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beamcharge.errors import counted, some_of
from beamcharge.files.atomic import write_files
from beamcharge.quantities import plain
from beamcharge.report import style
from beamcharge.report.summary import Line
from beamcharge.times import duration

_NUM_NAMED = 5  # sensors that the chart names: those that go lowest


def size_findings(sizing: Mapping[str, Any]) -> list[Line]:
    """Return the answer for the site's own kind of charger first, and then that for the other."""
    fixed = sizing["fixed"]
    if fixed and fixed["mounted"]:
        return [*_of_fixed_ones(fixed, "Transmitters"), _robots_instead(sizing)]
    return [*_of_robots(sizing), *(_of_fixed_ones(fixed, "Or fixed") if fixed else ())]


def _least_fleet(sizing: Mapping[str, Any], title: str) -> Line:
    enough = sizing["least_chargers_for_the_rest"]
    lost = sizing["cannot_be_kept"]
    rhythm = f"with a round of {duration(sizing['deadline_s'])} every {duration(sizing['period_s'])}"
    if sizing["longest_gap_s"] > sizing["period_s"]:
        rhythm += f", and up to {duration(sizing['longest_gap_s'])} with no beam"
    who = "the rest" if lost else "everyone"
    if enough is None:
        return Line(title, f"even {sizing['fleets'][-1]['chargers']} do not keep {who} up", rhythm, alarm=True)
    return Line(title, f"{enough} {'keeps' if enough == 1 else 'keep'} {who} up", rhythm, is_good=not lost)


def _robots_instead(sizing: Mapping[str, Any]) -> Line:
    if lost := sizing["cannot_be_kept"]:
        return Line("Or robots", f"no fleet can keep {counted(len(lost), 'sensor')} up", _causes(lost))
    return _least_fleet(sizing, "Or robots")


def _causes(lost: list[dict[str, Any]]) -> str:
    return some_of(f"{sensor['id']} ({sensor['because']})" for sensor in lost)


def _of_robots(sizing: Mapping[str, Any]) -> Iterator[Line]:
    lost = sizing["cannot_be_kept"]
    if sizing["least_chargers_for_the_rest"] is None or len(lost) < sizing["num_sensors"]:
        yield _least_fleet(sizing, "Chargers")
    if lost:
        yield Line("Beyond help", f"{counted(len(lost), 'sensor')}, whatever the fleet", _causes(lost), alarm=True)
    fleet = counted(sizing["coming_rounds"]["chargers"], "charger")
    yield Line("Energy", f"{sizing['energy_wh_a_day']:,.0f} Wh a day", f"driving and transmitting, for {fleet}")
    meaning = "the least beam time that a period's drain takes, over one charger's deadline"
    load = sizing["load_for_the_rest"]
    is_over = load > 1
    yield Line(
        "Load",
        plain(load) + (" for the rest" if load < sizing["load"] else ""),
        meaning + (": too much for one" if is_over else ""),
        alarm=is_over,
    )
    if focusing := sizing["focusing"]:
        how = f'with an array of {focusing["num_antennas"]} and beams = "focused" under [charger]'
        yield Line("Focusing", f"would need {100 * focusing['time_share']:.0f} % of the beam time", how)
    if height := sizing["height"]:
        how = f"with the array {height['height_m']:g} m up, which is height_m under [charger]"
        yield Line("Height", f"would need {100 * height['time_share']:.0f} % of the beam time", how)
    yield from _of_the_period(sizing)


def _of_the_period(sizing: Mapping[str, Any]) -> Iterator[Line]:
    if longest_s := sizing["longest_period_in_reach_s"]:
        whom = "all" if sizing["longest_period_s"] else "all that are in reach"
        fleet = counted(sizing["longest_period_chargers"], "charger")
        yield Line(
            "Period", f"up to {duration(longest_s)}", f"the longest that was found to keep {whom} up with {fleet}"
        )
    elif sizing["least_chargers_for_the_rest"] is None:
        yield Line("Period", "none works", "not even with rounds back to back", alarm=True)


def _of_fixed_ones(fixed: Mapping[str, Any], title: str) -> Iterator[Line]:
    lost = fixed["cannot_be_kept"]
    num_new = fixed["transmitters"] - fixed["mounted"]
    how = f"with {fixed['margin_db']:g} dB to spare"
    if num_new:
        how = f"{'new ones ' * bool(fixed['mounted'])}{fixed['height_m']:g} m up, {how}"
    if fixed["mounted"]:
        how += f": the {fixed['mounted']} in the site's file" + (f" and {num_new} more" if num_new else " will do")
    if num_new:
        how += "; `beamcharge place` says where"
    if lost:
        how += f". Beyond their help: {some_of(lost)}"
    is_good = bool(fixed["mounted"]) and not num_new
    yield Line(title, counted(fixed["transmitters"], "transmitter"), how, bool(lost), is_good)
    yield Line("Their energy", f"{fixed['energy_wh_a_day']:,.0f} Wh a day", "if on only as long as the drains take")


def size_page(sizing: Mapping[str, Any]) -> str:
    """Return size.html."""
    return style.render("size.html", sizing=sizing, findings=size_findings(sizing), charts=_charts(sizing))


def write_sizing(sizing: Mapping[str, Any], folder: Path) -> None:
    """Write size.json and size.html."""
    page = size_page(sizing)
    write_files({folder / "size.json": json.dumps(sizing, allow_nan=False) + "\n", folder / "size.html": page})


def _charts(sizing: Mapping[str, Any]) -> dict[str, bytes]:
    coming = sizing["coming_rounds"]
    hours = np.array(coming["time_s"]) / 3600
    batteries = style.axes_or_new(None, 8, 3.6)
    by_lowest = sorted(coming["battery_pct"].items(), key=lambda item: np.mean(item[1]))
    for _, levels_pct in by_lowest[_NUM_NAMED:]:
        batteries.plot(hours, levels_pct, color=style.DRIVING, linewidth=0.8)
    for number, (name, levels_pct) in enumerate(by_lowest[:_NUM_NAMED]):
        batteries.plot(hours, levels_pct, color=style.colour_of(number), label=style.literal(name[:20]))
    batteries.set_ylim(0, 102)
    batteries.legend(frameon=False, fontsize="small", title="lowest", loc="upper left", bbox_to_anchor=(1, 1))
    style.tidy(batteries, "hours from now", "battery (%)")

    downtime = style.axes_or_new(None, 8, 2.8)
    counts = ["none", *(str(fleet["chargers"]) for fleet in sizing["fleets"])]
    shares_pct = [sizing["uncharged_downtime_pct"], *(fleet["downtime_pct"] for fleet in sizing["fleets"])]
    downtime.bar_label(downtime.bar(counts, shares_pct, 0.4, color=style.colour_of(0)), fmt="%.1f %%")
    downtime.set(ylim=(0, max(*shares_pct, 1) * 1.2), xlim=(-0.7, len(counts) - 0.3))
    style.tidy(downtime, "chargers", "time spent empty (%)")
    return {"batteries": style.png(batteries.figure), "downtime": style.png(downtime.figure)}
