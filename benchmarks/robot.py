"""Real robots: against the plain method, before the referee, and driven live through faults."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np

import beamcharge as bc
from beamcharge.live.control import routes
from benchmarks.plans import INTEL
from benchmarks.seeds import FIRST, over_seeds, unseen
from benchmarks.timing import fastest, process
from testbed.checks import refereed_utility
from testbed.plain_method import plain_utility
from testbed.runs import driven
from testbed.sites import robot_site, scattered


def robot():
    heights = np.random.default_rng(FIRST).choice([0.2, 0.5, 1.2, 1.8], 40)
    layouts = {
        "40 at random": scattered(40, 30, FIRST),
        "40 at several heights": scattered(40, 30, FIRST + 1, z=heights),
    }
    layouts |= {"20 crowded": scattered(20, 7, FIRST)} | (
        {"the Intel lab": bc.read_sensors(INTEL)} if INTEL.exists() else {}
    )
    for name, sensors in layouts.items():
        seconds, plan = fastest(lambda sensors=sensors: bc.plan_round(sensors, robot_site(3600)), 1)
        plain = plain_utility(sensors, robot_site(3600))
        judged = f", referee {refereed_utility(plan.to_dict(), 200):.2f}"
        yield (
            f"A real robot, {name}",
            f"{plan.utility:.2f}{judged}, {plan.utility / plain:.3f}x the plain method, in {seconds:.1f} s",
        )
    fleet = bc.plan_round(sensors, robot_site(3600, charger={"count": 3}))
    yield f"Three real robots, {name}", f"{fleet.utility / plan.utility:.2f}x one"
    seconds = fastest(lambda: bc.plan_round(scattered(1000, 140), robot_site(14400)), 1)[0]
    yield "A real robot, 1,000 sensors", f"{seconds:.0f} s"


def focusing():
    """Focused beams against steered ones and against one antenna, by the referee where it can judge."""
    layouts = {"35 sensors": scattered(35, 23, FIRST, z=np.random.default_rng(FIRST).uniform(0.3, 1.3, 35))}
    layouts |= {"the Intel lab": bc.read_sensors(INTEL)} if INTEL.exists() else {}
    one = {"charger": {"num_antennas": 1, "num_code_words": 1}, "antenna": {"gain_dbi": 6, "beamwidth_deg": 70}}
    kinds = {"steered": {}, "one 6 dBi antenna": one, "focused": {"charger": {"beams": "focused"}}}
    kinds["with 3-bit phases alone"] = {"charger": {"beams": "focused", "phase_only": True, "phase_bits": 3}}
    for name, sensors in layouts.items():
        plans = {kind: bc.plan_round(sensors, robot_site(3600, **tables)) for kind, tables in kinds.items()}
        judged = f"; referee {refereed_utility(plans['focused'].to_dict(), 200):.1f}"
        yield f"Focusing, {name}", ", ".join(f"{kind} {plan.utility:.1f}" for kind, plan in plans.items()) + judged
    for error in (0.05, 0.25):
        ratios = []
        for seed in unseen(12):
            rng = np.random.default_rng(seed)
            count = int(rng.integers(3, 25))
            sensors = scattered(count, rng.uniform(5, 25), seed, z=rng.uniform(0.2, rng.uniform(0.6, 2.5), count))
            tables = {"robot": {"position_error_m": error, "heading_error_rad": error}, "round": {"effort": 0.2}}
            site = robot_site(rng.choice([600, 1800]), area={"min_distance_m": rng.uniform(0.4, 1.2)}, **tables)
            steered, focused = (
                bc.plan_round(sensors, site.replace(charger={"beams": kind})) for kind in ("steered", "focused")
            )
            ratios.append(focused.utility / steered.utility)
        yield f"Focused over steered on 12 random sites, errors of {error}", f"{min(ratios):.2f}x to {max(ratios):.2f}x"


def live(num_compared=20):
    seeds = unseen(40)

    def rounds_of(seeds, **options):
        return np.array(over_seeds(seeds, driven, num_rounds=5, **options))

    varying = rounds_of(seeds, replans=True, pace_spread=0.15)
    cut = rounds_of(seeds[:num_compared], replans=False, pace_spread=0.15)
    late_s = varying[..., 0]
    yield (
        f"Live, {late_s.size} rounds with legs of varying pace and blocked stops",
        f"{(late_s > 0).sum()} late; home at {np.median(late_s):+.1f} s in the median, {late_s.max():+.1f} s at worst",
    )
    ratios = varying[:num_compared, :, 1].sum(axis=1) / cut[..., 1].sum(axis=1)
    yield (
        f"Replanning against cutting the plan short, {num_compared} layouts",
        f"{ratios.mean():.2f}x the utility, from {ratios.min():.2f}x to {ratios.max():.2f}x",
    )
    times_s = []
    replan = routes.replan

    def timed(*arguments):
        began = time.perf_counter()
        found = replan(*arguments)
        times_s.append(time.perf_counter() - began)
        return found

    routes.replan = timed
    driven(0, 1, True, 50, 3600)
    routes.replan = replan
    yield "Replanning 50 sensors", f"at most {max(times_s):.2f} s, in {len(times_s)} replans"


def chores():
    """Sizing a site, and importing a long log beside pandas reading it."""
    site = robot_site(1800, round={"period_s": 7200})
    yield "Sizing 50 sensors", f"{fastest(lambda: bc.size_site(scattered(50, 30), site), 1)[0]:.0f} s"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        with bc.Campaign(
            Path(folder) / "c.db", site.replace(sensors={"capacitance_f": 0.5, "full_v": 3.6, "empty_v": 2.2})
        ) as campaign:
            campaign.plan(scattered(50, 30), at="2026-03-01T00:00:00Z")
        times = np.datetime64("2026-03-01T00:00:00") + np.arange(10**6) * np.timedelta64(100, "ms")
        volts = np.random.default_rng(0).integers(230, 350, 10**6) / 100
        path.write_text(
            "time,sensor,voltage_v\n" + "".join(f"{at}Z,s{k % 50},{volts[k]}\n" for k, at in enumerate(times))
        )
        ours = process("-m", "beamcharge", "observe", path, "--campaign", Path(folder) / "c.db")[0]
        theirs = process("-c", f"import pandas; pandas.read_csv({json.dumps(str(path))}, parse_dates=['time'])")[0]
    yield "Importing a million rows", f"{ours:.0f} s, {ours / theirs:.0f}x pandas reading them"
