"""The field learner, with its one setting, against the same planner told the true channel."""

from dataclasses import replace

import beamcharge as bc
from beamcharge.report import plot_comparison
from beamcharge.report.style import new_figure
from beamcharge.simulation import Conditions, Scenario, paper_scenario, read_channel, read_recording, simulate
from beamcharge.simulation.paper.suite import LABELS, REPAIRED
from benchmarks.seeds import unseen
from testbed.paths import ROOT, SHARED

SEEDS = unseen(3)
OFFICE_OFFSET_DB = 53  # lifts the recording's mean level to that of free space at 36 dBm EIRP


def worlds():
    site, noisy = bc.Site(round={"deadline_s": 1800, "effort": 0.2}), Conditions(noise_db=0.3)
    if SHARED.exists():
        recording = read_recording(SHARED / "data/ble-office/links.csv", offset_db=OFFICE_OFFSET_DB)
        office = site.replace(charger={"frequency_mhz": 2400})
        yield "the recorded office", Scenario(site=office, conditions=noisy, layout=recording)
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
    """With no shadowing, the paper's world is just what the field learner's prior says, so it is given 4 dB too."""
    figure, labels = new_figure(10, 3.4), LABELS | {"field": "field learner", "physics": "no learning"}
    for ax, shadowing_db in zip(figure.subplots(1, 2), (0, 4)):
        scenario = paper_scenario(drifting=True, rounds=200)
        scenario = replace(scenario, conditions=scenario.conditions.model_copy(update={"shadowing_db": shadowing_db}))
        result = simulate(scenario, ["field", "physics", REPAIRED], range(3), workers=None)
        title = "4 dB of shadowing: the prior is wrong" if shadowing_db else "no shadowing: the prior starts out true"
        plot_comparison(result, ax, labels=labels).set_title(title)
        for span, chosen in {"1-30": slice(30), "101-200": slice(100, None)}.items():
            shown = (f"{labels[name]} {100 * result.share(name, chosen).mean():.1f} %" for name in result.learners)
            yield f"The paper's drift, {title}, rounds {span}", "; ".join(shown)
    figure.axes[0].get_legend().remove()
    figure.savefig(ROOT / "docs/images/field_learner.png", dpi=100)
