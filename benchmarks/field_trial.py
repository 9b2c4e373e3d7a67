"""The field trial's figures: with focused beams, with steered ones, and with no learning."""

import math

from benchmarks.seeds import over_seeds, unseen
from testbed.field_trial import FIRST_COUNTED, SETTINGS, trial


def _figures(seed, **options):
    return {key: column[FIRST_COUNTED - 1 :] for key, column in trial(seed, **options)[0].items()}


def field_trial():
    seeds = unseen(6)
    rows = {name: {"tables": tables} for name, tables in SETTINGS.items()}
    rows["Focused beams, and no learning"] = {"tables": next(iter(SETTINGS.values())), "learns": False}
    for name, options in rows.items():
        trials = over_seeds(seeds, _figures, **options)
        down = ", ".join(f"{100 * each['down'].mean():.2f}" for each in trials)
        robot_s = ", ".join(f"{each['robot_s'].mean():,.0f}" for each in trials)
        deaths = ", ".join(f"{each['unwarned'].sum()} of {each['deaths'].sum()}" for each in trials)
        off_m = math.fsum(each["off_m"][-1] for each in trials) / len(trials)
        yield name, f"down {down} %; {robot_s} s a round; unwarned deaths {deaths}; places off by {off_m:.2f} m"
