"""Check a plan.json from the outside, with no code in common with the planner.

    referee.py PLAN.json [--efficiency 0.5] [--gain-dbi 2]

Prints each rule that the plan breaks, then the utility that it earns in free space with a
constant-efficiency harvester and the square-root utility. A plan for a real robot (format 2) is
held to that robot's motion, and played many times with its pose errors. Needs only NumPy.
"""

import argparse
import json
import math
import sys
from itertools import combinations, pairwise

import numpy as np

SPEED_OF_LIGHT_M_S = 299_792_458.0
SLACK_S = 1e-6


def column(plan, key):
    return np.array([sensor[key] for sensor in plan["sensors"]], dtype=float)


def legs(charger):
    """Yield (points driven, leaves_s, arrives_s) for each leg from dock to dock."""
    here, leaves_s = charger["dock"], charger.get("leave_s", 0.0)
    for stop in charger["stops"]:
        there = [stop["x_m"], stop["y_m"]]
        yield [here, *stop["via"], there], leaves_s, stop["arrive_s"]
        last = stop["beams"][-1]
        here, leaves_s = there, max(stop.get("leave_s", 0.0), last["start_s"] + last["duration_s"])
    yield [here, *charger["return_via"], charger["dock"]], leaves_s, charger["return_s"]


def headings(charger):
    """Return the heading at the dock, at each stop, and at the dock again."""
    dock_rad = charger.get("dock_heading_rad", 0.0)
    return [dock_rad, *(stop.get("heading_rad", 0.0) for stop in charger["stops"]), dock_rad]


def turn_s(robot, from_rad, to_rad):
    return abs(math.remainder(to_rad - from_rad, math.tau)) / robot["turn_rate_rad_s"]


def straight_s(robot, speed_m_s, length_m):
    """Return the time from rest to rest: speed up, cruise if there is room, slow down."""
    rate = robot["acceleration_m_s2"]
    if length_m < speed_m_s**2 / rate:
        return 2 * math.sqrt(length_m / rate)
    return length_m / speed_m_s + speed_m_s / rate


def motion(charger, points, from_rad, to_rad):
    """Return (seconds since leaving, x, y) at the end of each turn and straight of the fastest way along a leg.

    A real robot comes to rest at every point. A differential drive turns on the spot and drives
    forwards; an omnidirectional one turns as it drives. An ideal robot needs distance / speed.
    """
    robot, speed_m_s = charger.get("robot"), charger["speed_m_s"]
    differential = robot and robot["drive"] == "differential"
    clock_s, facing_rad, track = 0.0, from_rad, [(0.0, *points[0])]
    for a, b in pairwise(points):
        length_m = math.dist(a, b)
        if length_m < 1e-9:
            continue
        if differential:
            bearing_rad = math.atan2(b[1] - a[1], b[0] - a[0])
            clock_s += turn_s(robot, facing_rad, bearing_rad)
            facing_rad = bearing_rad
            track.append((clock_s, *a))
        clock_s += straight_s(robot, speed_m_s, length_m) if robot else length_m / speed_m_s
        track.append((clock_s, *b))
    if robot:
        last_turn_s = turn_s(robot, facing_rad, to_rad)
        track.append((clock_s + last_turn_s if differential else max(clock_s, last_turn_s), *points[-1]))
    return track


def timed_legs(charger):
    """Yield (motion, leaves_s, arrives_s) for each leg."""
    for (points, leaves_s, arrives_s), turned in zip(legs(charger), pairwise(headings(charger))):
        yield motion(charger, points, *turned), leaves_s, arrives_s


def violations(plan):
    """Return the rules of timing and of keeping apart that the plan breaks, in words."""
    found = []
    for c, charger in enumerate(plan["chargers"]):
        for k, (track, leaves_s, arrives_s) in enumerate(timed_legs(charger)):
            needs_s = track[-1][0]
            if leaves_s + needs_s > arrives_s + SLACK_S:
                found.append(f"charger {c} leg {k} needs {needs_s:.3f} s, has {arrives_s - leaves_s:.3f}")
        for k, stop in enumerate(charger["stops"]):
            free_s = stop["arrive_s"] + (charger.get("robot") or {}).get("settle_s", 0.0)
            for beam in stop["beams"]:
                if beam["start_s"] < free_s - SLACK_S or beam["duration_s"] <= 0:
                    found.append(f"charger {c} stop {k} has an early, overlapping or empty beam")
                free_s = beam["start_s"] + beam["duration_s"]
        if charger["return_s"] > plan["deadline_s"] + SLACK_S:
            found.append(f"charger {c} returns at {charger['return_s']:.3f} s, after the deadline")
    return found + collisions(plan)


def collisions(plan):
    """Return the pairs of real robots that touch. Those that share a dock may queue within 2 m of it."""
    chargers = plan["chargers"]
    if len(chargers) < 2 or not chargers[0].get("robot"):
        return []
    times_s, places = np.arange(0, plan["deadline_s"], 0.2), []
    for charger in chargers:
        track = np.array([(left_s + t, x, y) for leg, left_s, _ in timed_legs(charger) for t, x, y in leg])
        places.append(np.column_stack([np.interp(times_s, track[:, 0], track[:, k]) for k in (1, 2)]))
    found = []
    for i, j in combinations(range(len(chargers)), 2):
        reach_m = chargers[i]["robot"]["radius_m"] + chargers[j]["robot"]["radius_m"]
        touching = np.linalg.norm(places[i] - places[j], axis=1) < reach_m - 0.15  # speed is averaged over a straight
        if chargers[i]["dock"] == chargers[j]["dock"]:
            touching &= np.linalg.norm(places[i] - chargers[i]["dock"], axis=1) > 2
        if touching.any():
            found.append(f"chargers {i} and {j} touch at {times_s[touching.argmax()]:.1f} s")
    return found


def strongest_w(charger):
    """Return the greatest EIRP and the greatest radiated power of any code word, for isotropic elements."""
    codebook = np.array(charger["codebook"]) @ [1, 1j]
    wavelength_m = SPEED_OF_LIGHT_M_S / (charger["frequency_mhz"] * 1e6)
    far_field = np.exp(2j * np.pi * np.outer(charger["elements_m"], np.linspace(-1, 1, 2001)) / wavelength_m)
    gain = (abs(codebook @ far_field) ** 2).max()
    return charger["tx_power_w"] * gain, charger["tx_power_w"] * (abs(codebook) ** 2).sum(axis=1).max()


def elements(charger, stop):
    """Return the array's elements [element, xyz]. It lies along the heading plus its yaw on the robot."""
    axis_rad = stop.get("heading_rad", 0.0) + (charger.get("robot") or {}).get("array_yaw_rad", 0.0)
    centre = [stop["x_m"], stop["y_m"], charger["height_m"]]
    return centre + np.outer(charger["elements_m"], [math.cos(axis_rad), math.sin(axis_rad), 0])


def free_space(plan, charger, stop):
    """Return the channel [sensor, element]: a spherical wave from each element."""
    wavelength_m = SPEED_OF_LIGHT_M_S / (charger["frequency_mhz"] * 1e6)
    sensors = np.column_stack([column(plan, key) for key in ("x_m", "y_m", "z_m")])
    distance_m = np.linalg.norm(sensors[:, None] - elements(charger, stop)[None], axis=-1)
    return wavelength_m / (4 * np.pi * distance_m) * np.exp(-2j * np.pi * distance_m / wavelength_m)


def off_the_mark(rng, channel=free_space):
    """Return `channel` as a real robot meets it: each visit lands with a fresh, normal error."""

    def landed(plan, charger, stop):
        robot = charger["robot"]
        dx_m, dy_m = rng.normal(0, robot["position_error_m"], 2)
        heading_rad = rng.normal(stop["heading_rad"], robot["heading_error_rad"])
        return channel(
            plan, charger, {"x_m": stop["x_m"] + dx_m, "y_m": stop["y_m"] + dy_m, "heading_rad": heading_rad}
        )

    return landed


def transmissions(plan, channel=free_space, gain_dbi=2.0):
    """Yield (stop, beam, amplitude at each sensor in square-root watts) for every beam."""
    for charger in plan["chargers"]:
        codebook = np.array(charger["codebook"]) @ [1, 1j]
        scale = math.sqrt(charger["tx_power_w"] * 10 ** (gain_dbi / 10))
        for stop in charger["stops"]:
            h = channel(plan, charger, stop)
            for beam in stop["beams"]:
                yield stop, beam, scale * (h @ codebook[beam["code_word"]])


def final_energy(plan, sent, efficiency=0.5):
    """Return each battery at the deadline, held between empty and full throughout."""
    starts = np.array([beam["start_s"] for _, beam, _ in sent])
    ends = starts + [beam["duration_s"] for _, beam, _ in sent]
    energy, drain, capacity = (column(plan, key) for key in ("start_j", "drain_w", "capacity_j"))
    waves = np.array([wave for _, _, wave in sent]).reshape(len(sent), len(energy))
    for begin, end in pairwise(sorted({0.0, plan["deadline_s"], *starts, *ends})):
        middle = (begin + end) / 2
        live = waves[(starts < middle) & (middle < ends)]
        received_w = abs(live.sum(0)) ** 2 if plan["coherent"] else (abs(live) ** 2).sum(0)
        energy = np.clip(energy + (efficiency * received_w - drain) * (end - begin), 0, capacity)
    return energy


def utility(plan, energy):
    """Return the gain in (100 / N) * sum(sqrt(energy / capacity)) over not charging at all."""
    capacity = column(plan, "capacity_j")
    return 100 * float(np.mean(np.sqrt(energy / capacity) - np.sqrt(final_energy(plan, []) / capacity)))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("plan", type=argparse.FileType(encoding="utf-8"))
    parser.add_argument("--efficiency", type=float, default=0.5)
    parser.add_argument("--gain-dbi", type=float, default=2.0)
    args = parser.parse_args()
    plan = json.load(args.plan)
    broken = violations(plan)
    real = bool(plan["chargers"][0].get("robot"))
    channel = off_the_mark(np.random.default_rng(0)) if real else free_space
    plays = [list(transmissions(plan, channel, args.gain_dbi)) for _ in range(200 if real else 1)]
    earned = np.mean([utility(plan, final_energy(plan, sent, args.efficiency)) for sent in plays])
    print(*broken, sep="\n", end="\n" if broken else "")
    print(f"utility {earned:.4f}, the plan claims {plan['utility']:.4f}")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
