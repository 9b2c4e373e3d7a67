"""Quiet hours, long outages and the tutorial's greenhouse."""

from collections import Counter

from benchmarks.seeds import over_seeds, unseen
from testbed.greenhouse import greenhouse
from testbed.outages import NOTICE_S, outage
from testbed.quiet_hall import CALENDARS, quiet_trial


def quiet_hours():
    seeds = unseen(4)
    for calendar in CALENDARS:
        for is_told in (True, False):
            trials = over_seeds(seeds, quiet_trial, calendar=calendar, is_told=is_told)
            down, in_all = (", ".join(f"{100 * each[key]:.2f}" for each in trials) for key in ("down", "down_in_all"))
            hours = sum(each["robot_h_a_day"] for each in trials) / len(trials)
            yield (
                f"Quiet {calendar}, {'told' if is_told else 'not told'}",
                f"down {down} %; in all {in_all} %; {hours:.1f} h a day",
            )


def outages():
    seeds = unseen(48)
    trials = over_seeds(seeds, outage)
    deaths = [death for each in trials for death in each["deaths"]]
    for name, allowed in [("Ran out where the truth allowed a warning", True), ("Ran out too suddenly", False)]:
        notices_s = [notice_s for was_allowed, notice_s in deaths if was_allowed == allowed]
        yield name, f"{len(notices_s)}, of which {sum(each >= NOTICE_S for each in notices_s)} had half an hour"
    fates = Counter(fate for each in trials for fate in each["alarms"])
    yield f"{fates.total()} alarms", ", ".join(f"{fate}: {count}" for fate, count in fates.items())
    yield "The shortest alarm", f"{min(each['shortest_s'] for each in trials):.0f} s"


def tutorial_greenhouse(num_rounds=6):
    seeds = unseen(20)
    for name, options in [
        ("As in the tutorial", {}),
        ("With no rescue and no replanning", {"rescue": False, "replans": False}),
    ]:
        trials = over_seeds(seeds, greenhouse, num_rounds=num_rounds, **options)
        failed = [seed for seed, each in zip(seeds, trials) if each["down_s"]]
        yield (
            name,
            f"a sensor was down with the seeds {failed}; {sum(each['extra_rounds'] for each in trials)} extra rounds",
        )
