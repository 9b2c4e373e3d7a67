"""The field learner, with its one setting, against the same planner told the true channel."""

import tempfile
import time
from pathlib import Path

import numpy as np

import beamcharge as bc
from beamcharge.report import plot_comparison
from beamcharge.report.style import new_figure
from beamcharge.simulation import Conditions, Scenario, paper_scenario, read_channel, read_recording, simulate
from beamcharge.simulation.paper_suite import LABELS, PRINTED, REPAIRED
from beamcharge.simulation.rehearsal import rehearse
from tests.support import ROOT, SHARED, scattered

SEEDS = range(10)
OFFICE_OFFSET_DB = 53  # lifts the recording's mean level to that of free space at 36 dBm EIRP


def worlds():
    site, noisy = bc.Site(round={"deadline_s": 1800}), Conditions(noise_db=0.3)
    if SHARED.exists():
        recording = read_recording(SHARED / "data/ble-office/links.csv", offset_db=OFFICE_OFFSET_DB)
        for name, drain_w in (("the recorded office", 2e-5), ("the recorded office, no drain", 0)):
            office = site.replace(charger={"frequency_mhz": 2400}, sensors={"drain_w": drain_w})
            yield name, Scenario(site=office, conditions=noisy, layout=recording)
    room = read_channel(ROOT / "benchmarks/data/room.npz")
    yield "the ray-traced room", Scenario(site=site.replace(area={"min_distance_m": 0}), conditions=noisy, layout=room)
    yield "4 dB independent shadowing", Scenario(site=site, conditions=Conditions(noise_db=0.3, shadowing_db=4))


def field():
    for name, scenario in worlds():
        ours, physics, oracle = simulate(scenario, ["field", "physics", "oracle"], SEEDS, workers=None).utility
        late, overall = ours[:, 20:].sum(axis=1) / oracle[:, 20:].sum(axis=1), ours.sum(axis=1) / oracle.sum(axis=1)
        yield (
            f"Field learner, {name}",
            (
                f"rounds 21-30: {100 * late.mean():.1f} ± {100 * late.std(ddof=1):.1f} %; rounds 1-30: "
                f"{100 * overall.mean():.1f} ± "
                f"{100 * overall.std(ddof=1):.1f} %; no learning: {100 * physics.sum() / oracle.sum():.0f} %"
            ),
        )


def paper():
    figure, labels = new_figure(10, 3.4), LABELS | {"field": "field learner", "physics": "no learning"}
    for ax, drifting in zip(figure.subplots(1, 2), (False, True)):
        rounds = 300 if drifting else 30
        result = simulate(
            paper_scenario(drifting=drifting, rounds=rounds),
            ["field", "physics", REPAIRED, PRINTED],
            SEEDS[: 3 if drifting else 10],
            workers=None,
        )
        plot_comparison(result, ax, labels=labels).set_title("the paper's drift" if drifting else "the paper's setting")
        spans = (
            {"rounds 10-300": slice(9, None), "rounds 201-300": slice(200, None)}
            if drifting
            else {"round 10": slice(9, 10), "rounds 10-30": slice(9, None)}
        )
        yield (
            f"Field learner, the paper's {'drift, 3 seeds' if drifting else 'setting'}",
            "; ".join(
                f"{span}: {100 * result.share('field', chosen).mean():.1f} % of the bound (no learning "
                f"{100 * result.share('physics', chosen).mean():.1f} %)"
                for span, chosen in spans.items()
            ),
        )
    figure.axes[0].get_legend().remove()
    figure.savefig(ROOT / "docs/images/field_learner.png", dpi=100)


def long_campaign():
    sensors, times = scattered(8, 10, battery_pct=[15] * 8), []
    world = Conditions(shadowing_db=4, noise_db=0.3, drift=0.01)
    with (
        tempfile.TemporaryDirectory() as folder,
        bc.Campaign(Path(folder) / "c.db", bc.Site(round={"deadline_s": 900})) as campaign,
    ):
        for _ in range(1002):
            began = time.perf_counter()
            plan = campaign.plan(sensors)
            times.append(time.perf_counter() - began)
            campaign.observe(rehearse(plan, world, 0)[0])
    early, late = np.median(times[7:12]), np.median(times[997:])
    yield (
        "Planning round 1,000 against round 10, 8 sensors",
        f"{late / early:.2f}x ({late:.2f} s against {early:.2f} s; medians of five rounds)",
    )
