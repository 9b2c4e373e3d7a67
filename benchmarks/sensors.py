"""Sensors as they really are: back-tests on real logs, and a field trial with kinds, light and faults."""

import numpy as np

from benchmarks.seeds import over_seeds, unseen
from testbed import backtests
from testbed.mixed_trial import BROKEN, SHADED, Faults, mixed_trial
from testbed.paths import SHARED
from testbed.quirks import PERIOD_S

FAULTS = Faults(outage=(60, 84), breaks_at=40, shaded=(16, 100))
NUM_ROUNDS = 60
FIRST_COUNTED = 7


def _in_words(errors_j):
    means = ", ".join(f"{each_j:.2f}" for each_j in np.abs(errors_j).mean(axis=1))
    roots = ", ".join(f"{each_j:.2f}" for each_j in np.sqrt((errors_j**2).mean(axis=1)))
    return f"mean {means} J; root mean square {roots} J"


def backtests_of_stores():
    """Each row of levels gives our error, that of "no change", and that of the last five days' mean change."""
    log = backtests.read_volts(SHARED / "data/stores/lit-supercapacitor.csv")
    yield (
        "The real lit node",
        _in_words(backtests.level_errors(*log, {"capacitance_f": 1, "full_v": 5.6, "empty_v": 2.1})),
    )
    made_up = {
        "An office with dull weekends": {"weekend": 0.2, "light_ratio": 4, "drain_w": 2e-5},
        "A window in changing weather": {"is_by_a_window": True, "light_ratio": 4, "weather": 0.5},
    }
    for name, options in made_up.items():
        logs = (backtests.lit_log(seed, 28, **options) for seed in unseen(3))
        yield name, _in_words(np.hstack([backtests.level_errors(*log, backtests.LIT_STORE) for log in logs]))

    def median_of(times_s, volts, store, empty_s):
        return f"{100 * np.median(np.abs(backtests.time_to_empty_errors(times_s, volts, store, empty_s))):.1f} %"

    times_s, volts = backtests.read_volts(SHARED / "data/stores/steady-current.csv")
    store = {"capacitance_f": 15, "full_v": 5, "empty_v": 3.3}
    for name, drain in {"not said": {}, "said": {"drain_ma": 5}}.items():
        yield f"A current that is {name}", median_of(times_s, volts, store | drain, times_s[volts <= 3.31][0])
    times_s, volts = backtests.read_volts(SHARED / "data/stores/lipo.csv")
    own = {"cell": backtests.curve_of_a_discharge(times_s, volts)}
    cells = {
        "its own curve": own,
        "that, and a current": own | {"drain_ma": 5},
        "the usual": {"cell": "lipo", "empty_v": 3.375},
    }
    for name, cell in cells.items():
        yield f"A cell with {name}", median_of(times_s, volts, cell | {"capacity_mah": 1500}, times_s[-1])


def _figures(seed):
    rounds = mixed_trial(seed, FAULTS, NUM_ROUNDS, has_robots_log=seed % 2 == 0)[0]
    down_s, is_said = (
        np.delete(rounds[key][FIRST_COUNTED - 1 :], [BROKEN, SHADED], 1) for key in ("down_s", "is_said_to_last")
    )
    first_broken, first_mended = (round(hours * 3600 / PERIOD_S) for hours in (FAULTS.breaks_at, FAULTS.shaded[1]))
    return (
        f"down {100 * down_s.mean() / PERIOD_S:.2f} %; "
        f"{(is_said & (down_s > 0)).sum()} of {is_said.sum()} did not last; "
        f"the broken one got {100 * rounds['beam_s'][first_broken:, BROKEN].mean() / 1800:.1f} %; "
        f"the shaded one was down {rounds['down_s'][first_mended:, SHADED].sum() / 3600:.1f} h after its repair"
    )


def mixed_field_trial():
    seeds = unseen(6)
    for seed, figures in zip(seeds, over_seeds(seeds, _figures)):
        yield f"Layout {seed}", figures
