"""The quality and cost of real plans."""

import json
import math
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import beamcharge as bc
from beamcharge.learning import Estimate, Scene
from beamcharge.rounds.estimates import utility_problem
from beamcharge.rounds.schedule import Route
from beamcharge.rounds.utility import round_utility
from beamcharge.site.sensors.specs import batteries_of
from benchmarks.seeds import FIRST, unseen
from benchmarks.timing import fastest, process
from testbed.checks import refereed_utility
from testbed.exact import exact_optimum, hard_site, timed_optimum, tiny_site
from testbed.paths import SHARED
from testbed.plain_method import two_opt
from testbed.sites import scattered, small_site

INTEL = SHARED / "data/layouts/intel-lab.txt"


def greedy_then_tour(sensors, site):
    """The plain method at its best: greedy on the stops within a radius of the dock, a tour, and the best radius."""
    scene, batteries = Scene(sensors, site), batteries_of(sensors, site)
    problem = utility_problem(scene, batteries, Estimate(scene.model_w))
    table, best = problem.power.harvest_w.reshape(12, len(scene.stops), -1), 0.0
    for radius_m in np.arange(4, 60, 2):
        near, num_slots = np.flatnonzero(np.hypot(*(scene.stops - scene.docks[0]).T) < radius_m), site.round.num_slots
        while num_slots > 0:
            power = table[:, near].reshape(-1, len(sensors))
            picks = bc.greedy(power, batteries.uncharged_j(problem.deadline_s), 2, num_slots).policies
            slots = np.bincount(picks, minlength=12 * len(near)).reshape(12, -1).T
            used = np.flatnonzero(slots.any(axis=1))
            used = used[two_opt(np.vstack([scene.docks, scene.stops[near[used]]]))]
            visit, word = np.nonzero(slots[used])
            route = Route(near[used][visit], word, slots[used][visit, word])
            if (fits := problem.slots_left(0, route.stop)) >= num_slots:
                end_j = problem.play(problem.timed(0, route)[0]).end_j
                best = max(best, round_utility(problem.objective.curve, batteries, end_j, problem.deadline_s))
                break
            num_slots = max(fits, num_slots * 9 // 10)
    return best


def intel():
    if not INTEL.exists():
        yield "Intel lab", "skipped: ../shared is absent"
        return
    sensors, single = bc.read_sensors(INTEL), {}
    for deadline_s in (3600, 600):
        plan, plain = bc.plan_round(sensors, small_site(deadline_s)), greedy_then_tour(sensors, small_site(deadline_s))
        single[deadline_s] = refereed_utility(plan.to_dict())
        harder = bc.plan_round(sensors, small_site(deadline_s, round={"effort": 20})).utility
        yield (
            f"Intel lab, {deadline_s:,} s",
            f"utility {plan.utility:.3f} (referee {single[deadline_s]:.3f}, bound {plan.upper_bound:.2f}); "
            f"greedy then a tour {plain:.3f}; at 20x the effort {harder:.3f}",
        )
    for coherent in (False, True):
        plan = bc.plan_round(sensors, small_site(3600, charger={"count": 3, "coherent": coherent}))
        yield (
            f"Intel lab, three {'locked' if coherent else 'unlocked'} chargers",
            f"{plan.utility / single[3600]:.2f}x one charger: utility {plan.utility:.2f} (referee "
            f"{refereed_utility(plan.to_dict()):.2f})",
        )
    fleets = [small_site(1800, charger={"count": count}) for count in (2, 4, 8)]
    times = [fastest(lambda site=site: bc.plan_round(sensors, site), 2)[0] for site in fleets]
    yield (
        "Intel lab, time to plan 4 and 8 chargers",
        f"{times[1] / times[0]:.1f}x and {times[2] / times[0]:.1f}x that of 2",
    )
    with tempfile.TemporaryDirectory() as folder:
        seconds = process("-m", "beamcharge", "plan", INTEL, "--out", folder, repeats=7)[0]
    imports = process("-c", "import numba, scipy.spatial, matplotlib.figure, pydantic.main, typer, jinja2", repeats=7)[
        0
    ]
    yield (
        "Intel lab, the whole warm command",
        f"{seconds:.2f} s, {seconds / imports:.1f}x the time to import its libraries",
    )


def optimality():
    gaps = [
        100 * (1 - bc.plan_round(*tiny_site(seed)).utility / exact_optimum(*tiny_site(seed))) for seed in unseen(10)
    ]
    yield "Gap to the exact optimum, 10 sites of 8 stops", f"mean {np.mean(gaps):.2f} %, worst {max(gaps):.2f} %"
    found = [(bc.plan_round(*hard_site(seed)), *timed_optimum(*hard_site(seed))) for seed in unseen(20)]
    lost = sum(alive - sum(sensor.empty_at_s is None for sensor in plan.sensors) for plan, alive, _ in found)
    gaps = [100 * (1 - plan.utility / best) for plan, _, best in found]
    yield (
        "The same with overflow, empty batteries and a wall",
        f"mean {np.mean(gaps):.2f} %, worst {max(gaps):.2f} %; {lost} lives lost",
    )


def noisy_map(folder):
    """Write a floor of 50 m by 60 m at 5 cm: rooms with doors, ragged walls and specks."""
    rng = np.random.default_rng(0)
    is_wall = np.zeros((1200, 1000), bool)
    along = np.arange(1200)
    for edge in range(0, 1200, 200):
        is_wall[edge : edge + 3] |= along[:1000] % 200 // 30 != 3
        is_wall[:, edge : edge + 3] |= (along % 200 // 30 != 3)[:, None]
    is_wall |= (np.roll(is_wall, 1, 0) | np.roll(is_wall, -1, 1)) & (rng.random(is_wall.shape) < 0.4)
    is_wall |= rng.random(is_wall.shape) < 2e-4
    Image.fromarray(np.where(is_wall, 0, 254).astype(np.uint8)).save(folder / "map.pgm")
    (folder / "map.yaml").write_text("image: map.pgm\nresolution: 0.05\norigin: [0, 0, 0]")
    (folder / "site.toml").write_text("[area]\nmap = 'map.yaml'")
    return folder / "site.toml"


def floors():
    sensors = scattered(50, 49)
    bare = fastest(lambda: bc.plan_round(sensors, bc.Site()), 2)[0]
    corners = np.random.default_rng(0).uniform(1, 48, (700, 1, 2)) + 0.4 * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    boxes = fastest(lambda: bc.plan_round(sensors, bc.Site(area={"obstacles": corners.tolist()})), 1)[0]
    with tempfile.TemporaryDirectory() as folder:
        path = noisy_map(Path(folder))
        mapped = fastest(lambda: bc.plan_round(sensors, bc.read_site(path)), 1)[0]
    for name, seconds in {"700 boxes": boxes, "a noisy map of 50 m x 60 m at 5 cm": mapped}.items():
        yield f"50 sensors among {name}", f"{seconds:.1f} s, {seconds / bare:.1f}x an open floor"


def warehouse_sensors(count):
    return scattered(count, 330 * math.sqrt(count / 5000), FIRST)


def warehouse():
    """With the default drain, most batteries empty within the day whatever is done; with 2 uW none does."""
    for name, drain_w in (("default drain", 2e-5), ("2 uW drain", 2e-6)):
        costs = {}
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            (folder / "site.toml").write_text(f"[round]\ndeadline_s = 86400\n[sensors]\ndrain_w = {drain_w}")
            for count in (500, 5000):
                np.savetxt(folder / "s.txt", warehouse_sensors(count).xy_m, header="x y")
                costs[count] = process(
                    "-m",
                    "beamcharge",
                    "plan",
                    folder / "s.txt",
                    "--site",
                    folder / "site.toml",
                    "--out",
                    folder,
                    repeats=1 + (count == 500),
                )
            plan = json.loads((folder / "plan.json").read_text())
        judged = f"{refereed_utility(plan):.3f}"
        (seconds, megabytes), growth = costs[5000], np.divide(costs[5000], costs[500])
        yield (
            f"5,000 sensors, {name}",
            f"{seconds:.0f} s and {megabytes:,.0f} MB, {growth[0]:.1f}x and {growth[1]:.1f}x those of 500; "
            f"utility {plan['utility']:.3f} (referee {judged})",
        )
        site = bc.Site(round={"deadline_s": 86400}, sensors={"drain_w": drain_w})
        others = [bc.plan_round(warehouse_sensors(5000), site, seed=seed).utility for seed in (1, 2)]
        yield "The same with seeds 1 and 2", " and ".join(f"{utility:.3f}" for utility in others)
