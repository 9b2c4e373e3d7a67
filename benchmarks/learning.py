"""The field learner, with its one setting, against the same planner told the true channel."""

import beamcharge as bc
from beamcharge.report import plot_comparison
from beamcharge.report.style import new_figure
from beamcharge.simulation import Conditions, Scenario, paper_scenario, read_channel, read_recording, simulate
from benchmarks.seeds import unseen
from testbed.paths import ROOT, SHARED

SEEDS = unseen(3)
TUNING_SEED = 100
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
    """The paper's drifting world, made hard enough to tell learners apart. Each rival is tuned on another seed."""
    hidden = {"shadowing_db": 4, "gain_spread_db": 3}
    radii = (0.0003, 0.001, 0.003, 0.01, 0.03, 0.1)
    tried = {
        "UMCB, tuned": [
            f"umcb(radius_scale={scale}, probe_untried={probes})" for scale in radii for probes in (True, False)
        ],
        "epsilon-greedy, tuned": [f"epsilon-greedy(epsilon={share})" for share in (0.02, 0.05, 0.1, 0.2, 0.33, 0.5)],
    }
    figure = new_figure(10, 3.4)
    titles = {"played": "told of the played beams", "codebook": "told of every code word, as in the paper"}
    for ax, (feedback, title) in zip(figure.subplots(1, 2), titles.items()):
        scenario = paper_scenario(capacity=2000, drifting=True, rounds=200)
        scenario = scenario.replace(conditions=hidden | {"feedback": feedback})
        labels = {"field": "field learner"} | {_best_of(scenario, each): name for name, each in tried.items()}
        labels |= {"physics": "no learning", "oracle": "told the truth"}
        result = simulate(scenario, list(labels), SEEDS, workers=None)
        plot_comparison(result, ax, labels=labels).set_title(title)
        for name in labels:
            shares = (100 * result.share(name, rounds) for rounds in (slice(30), slice(100, None)))
            shown = " and ".join(f"{each.mean():.1f} ± {each.std(ddof=1):.1f} %" for each in shares)
            yield f"{name}, {title}: rounds 1-30 and 101-200", shown
    figure.axes[0].get_legend().remove()
    figure.savefig(ROOT / "docs/images/field_learner.png", dpi=100)


def _best_of(scenario, settings):
    """Return the best setting on the tuning seed, with the best window for that, or none."""

    def best(tried):
        trial = simulate(scenario, tried, [TUNING_SEED], workers=None)
        return max(tried, key=lambda setting: trial.share(setting)[0])

    plain = best(settings)
    return best([plain, *(f"{plain[:-1]}, window={window})" for window in (25, 50, 100, 150))])
