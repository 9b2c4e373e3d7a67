"""The field trial with an array of unknown phases, and what an array's height and spacing are worth."""

import numpy as np

import beamcharge as bc
from beamcharge.sizing.alternatives import a_better_height
from benchmarks.seeds import over_seeds, unseen
from testbed import array_trial
from testbed.field_trial import Trial

SEEDS = unseen(6)
FIRST_COUNTED = 13
CHANGE_ROUND = 15


def _on_each_seed(function, **options):
    return over_seeds(SEEDS, function, **options)


def _listed(values, form):
    return ", ".join(format(value, form) for value in values)


def _first_doubted(rounds):
    return next((number for number, is_so in enumerate(rounds["is_doubted"], 1) if is_so), "never")


def _restored(seed):
    words = array_trial.calibrated_words(Trial(seed))

    def each(site, plan, _):
        return {"share": array_trial.restored_share(site, plan, words)}

    return array_trial.trial(seed, array_trial.settings(), 2, reports_power=True, each=each)


def calibration():
    later = slice(FIRST_COUNTED - 1, None)
    for name, calibrated, scrambles in (("From voltages", False, (1,)), ("A calibrated array", True, ())):
        trials = _on_each_seed(array_trial.trial, site_settings=array_trial.settings(calibrated), scrambles=scrambles)
        yield f"{name}: down in rounds 1-12 (%)", _listed((100 * each["down"][:12].mean() for each in trials), ".0f")
        yield f"{name}: down later (%)", _listed((100 * each["down"][later].mean() for each in trials), ".2f")
        yield f"{name}: seconds a round", _listed((each["robot_s"][later].mean() for each in trials), ",.0f")
        yield f"{name}: most over the cap (dB)", _listed((each["over_cap_db"].max() for each in trials), "+.2f")
        yield f"{name}: first doubted", _listed(map(_first_doubted, trials), "")
    trials = _on_each_seed(_restored)
    yield "From powers: share in round 2", _listed((each["share"][1] for each in trials), ".2f")
    yield "From powers: most over the cap (dB)", _listed((each["over_cap_db"].max() for each in trials), "+.2f")


def changed_phases():
    trials = _on_each_seed(
        array_trial.trial, site_settings=array_trial.settings(), num_rounds=36, scrambles=(1, CHANGE_ROUND)
    )
    yield "A change: first doubted", _listed(map(_first_doubted, trials), "")
    yield "A change: down in rounds 15-26 (%)", _listed((100 * each["down"][14:26].mean() for each in trials), ".0f")
    yield "A change: down in rounds 27-36 (%)", _listed((100 * each["down"][26:].mean() for each in trials), ".2f")
    yield "A change: most over the cap (dB)", _listed((each["over_cap_db"].max() for each in trials), "+.2f")


def false_claims():
    for name, options in (("Random phases", {}), ("Sensors 7 dB weaker", {"scrambles": (), "loss_db": 7})):
        trials = _on_each_seed(array_trial.trial, site_settings=array_trial.settings(True), num_rounds=10, **options)
        yield f"{name}, said to be calibrated: first doubted", _listed(map(_first_doubted, trials), "")


def height_and_spacing():
    x_m, y_m, z_m = np.random.default_rng(500).uniform([0, 0, 0.3], [20, 15, 2.5], (25, 3)).T
    site = bc.Site(charger={"beams": "focused"}, robot={}, area={"min_distance_m": 0.45})
    yield "A better height", a_better_height(bc.read_sensors({"x": x_m, "y": y_m, "z": z_m}), site)
    for beams in ("steered", "focused"):
        sites = (
            site.replace(charger={"beams": beams, "frequency_mhz": 2400, "spacing_m": each}) for each in (0.1, 0.0625)
        )
        usual, half = (bc.plan_round(bc.read_sensors({"x": x_m, "y": y_m}), each).utility for each in sites)
        yield f"Half a wavelength at 2.4 GHz, {beams}", f"{half / usual:.2f}x the utility"
