"""A plan's answer in words, for the terminal and the page alike."""

from typing import Any, NamedTuple

from beamcharge.errors import some_of
from beamcharge.planning.plan import Plan, content_of
from beamcharge.report.style import duration


class Line(NamedTuple):
    """One finding. `alarm` marks those that need attention."""

    title: str
    headline: str
    detail: str
    alarm: bool = False


def share_of_bound(plan: Plan) -> float:
    """Return the utility as a share of the bound; 1 if there is nothing to gain."""
    return plan.utility / plan.upper_bound if plan.upper_bound > 1e-12 else 1.0


def level_pct(sensor: dict[str, Any], key: str = "end_j") -> float:
    """Return a battery's level."""
    return float(100 * sensor[key] / sensor["capacity_j"])


def findings(plan: Plan) -> list[Line]:
    """Return whether the round fits, who is at risk, and how near the bound it is."""
    content = content_of(plan)
    chargers, sensors = content["chargers"], content["sensors"]
    num_stops = sum(len(charger["stops"]) for charger in chargers)
    driving_s, charging_s, energy_wh = (
        sum(charger[key] for charger in chargers) for key in ("driving_s", "charging_s", "energy_wh")
    )
    battery_wh = content["site"]["charger"].get("battery_wh")
    timing = f"{num_stops:,} stop{'s' * (num_stops != 1)}{f' for {len(chargers)} chargers' * (len(chargers) > 1)}: "
    timing += f"driving {duration(driving_s)}, charging {duration(charging_s)}"
    timing += f"; uses {energy_wh:.3g} of {battery_wh * len(chargers):g} Wh" if battery_wh else ""
    timing += f"; back at the dock after {duration(max(charger['return_s'] for charger in chargers))}"
    idle = Line(
        "Round", "the charger stays docked", "no stop gains anything within the deadline and the other limits", True
    )
    weakest = ", ".join(f"{sensor['id']} ({level_pct(sensor):.1f} %)" for sensor in sorted(sensors, key=level_pct)[:3])
    lines = [Line("Round", f"fits in {duration(content['deadline_s'])}", timing) if num_stops else idle]
    for key, title, fate in (
        ("empty_at_s", "At risk", "will run out"),
        ("below_reserve_at_s", "Reserve", "will be under it"),
    ):
        failing = sorted((sensor for sensor in sensors if sensor[key] is not None), key=lambda sensor: sensor[key])
        if failing:
            when = some_of(f"{sensor['id']} (at {duration(sensor[key])})" for sensor in failing)
            lines.append(Line(title, f"{len(failing):,} of {len(sensors):,} sensors {fate}", when, True))
        elif key == "empty_at_s":
            lines.append(Line(title, "no sensor runs out", f"weakest at the end: {weakest}"))
    if unreachable := [sensor["id"] for sensor in sensors if sensor["out_of_reach"]]:
        lines.append(
            Line("Out of reach", f"{len(unreachable):,} of {len(sensors):,} sensors", some_of(unreachable, 25), True)
        )
    bound = f"{plan.utility:.4g}, against an upper bound of {plan.upper_bound:.4g} that ignores driving"
    return [*lines, Line("Utility", f"{100 * share_of_bound(plan):.1f} % of the bound", bound)]


def defaults_in_words(plan: Plan) -> list[str]:
    """Return the values that were defaults, as they would stand in a site file."""
    shown = {
        key: str(value).lower() if isinstance(value, bool | str) else f"{value:g}"
        for key, value in content_of(plan)["defaults"].items()
    }
    return [f"{key} = {value}" for key, value in shown.items()]
