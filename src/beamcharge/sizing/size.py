"""What it takes to keep a site alive for good: the load, the fleet, the period, and who costs most."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from beamcharge.arrays import Bools, Floats
from beamcharge.bounds.long_run import Upkeep, least_upkeep
from beamcharge.campaign.campaign import Campaign, in_the_frame_of
from beamcharge.campaign.long_run_belief import LongRunBelief, what_is_assumed
from beamcharge.checked import Params, Positive, PositiveCount, Share
from beamcharge.clock import Progress, quiet
from beamcharge.errors import counted, some_of
from beamcharge.parallel import interruptible
from beamcharge.planners.gaps import LARGER_STORES_ASSUMED, Gaps
from beamcharge.planners.reach import remedies, why_out_of_reach
from beamcharge.planners.site_round import round_problem
from beamcharge.planners.trials import (
    TrialRound,
    agendas_from,
    are_kept_up,
    hardest_agendas,
    today_s,
    trial_rounds,
    with_a_small_stock,
    year_ahead,
)
from beamcharge.rounds.problem import RoundProblem
from beamcharge.site.calendar.agenda import Agenda
from beamcharge.site.sensors.listed import Sensors, with_drains
from beamcharge.site.sensors.specs import batteries_of
from beamcharge.site.settings.mounting import on_a_robot
from beamcharge.site.settings.site import Site
from beamcharge.sizing.alternatives import a_better_height, fixed_instead, what_focusing_buys
from beamcharge.stores.batteries import Batteries
from beamcharge.stores.dynamics import Inflow
from beamcharge.times import HOUR_S, duration


class SizingParams(Params):
    """How long, and how hard, each trial is simulated."""

    num_rounds: PositiveCount = 10
    """Three times as many as the first stock lasts, so that a deficit shows."""
    effort: Positive = 0.06
    """A short search gives up a percent or two of each round, so the answers err on the safe side."""
    kept_stock: Share = 0.9
    """A fleet keeps up if nobody runs out and it ends with this share of that stock. The rest is the rounds' ripple."""
    spare_share: Share = 0.03
    """It also keeps up if it has this share of its time to spare, since it then lets the stock fall by choice."""
    most_extra_chargers: PositiveCount = 3
    """Beyond what the load asks. If so many more do not keep up, the cause is not the size of the fleet."""
    most_chargers: PositiveCount = 12
    """A larger fleet takes minutes to try, and such a site is better cut into parts."""
    num_bisections: PositiveCount = 4
    """They find the longest period to within about 5 %."""
    longest_period_s: Positive = 366 * 86_400
    """A site with next to no drain would otherwise have no end to that search."""
    num_costliest: PositiveCount = 10
    """As many as a reader will look into."""


PARAMS = SizingParams()


_PERFECT_KNOWLEDGE = (
    "these figures assume perfect knowledge: the trials plan with the very channel, drains and levels that they are "
    "played with. A real site must learn those, which takes more time, so leave a margin"
)


def size_site(
    sensors: Sensors,
    site: Site | None = None,
    *,
    campaign: Campaign | None = None,
    seed: int = 0,
    progress: Progress = quiet,
) -> dict[str, Any]:
    """Find how many chargers keep a site up, and return the content of size.json (see docs/formats.md).

    Args:
        sensors: from `read_sensors`.
        site: the default is the campaign's site, or else the default one.
        campaign: whose learned drains and channel are to be used.
        seed: the same seed gives the same result.
        progress: called with the name of each stage of the work.
    """
    site = site or (campaign.site if campaign else Site())
    sensors = in_the_frame_of(campaign, sensors) if campaign else sensors
    progress("Placing fixed transmitters instead")
    fixed = fixed_instead(sensors, site, campaign, seed)
    notes = [*site.notes, *sensors.notes, _PERFECT_KNOWLEDGE, *what_is_assumed(sensors, site, campaign)]
    if site.charger.mounts:
        if campaign:
            sensors = with_drains(sensors, LongRunBelief.of(sensors, site, campaign, progress).batteries.drain_w)
        site = on_a_robot(site)
        notes.append("the robots are default ones with the same transmitter, sized by the physics alone")
        campaign = None
    sizer = _Sizer(sensors, site, campaign, seed, progress)
    problem = sizer.problem(1)
    period_s = site.round.interval_s
    gaps = sizer.gaps
    if site.round.period_s is None:
        notes.append("the site has no round.period_s, so rounds are taken to follow one another with no break")
    if math.isfinite(problem.scene.layout.cutoff_m):
        notes.append(f"the load leaves out links of over {problem.scene.layout.cutoff_m:.3g} m, so it is a little high")
    if not sizer.is_wanted.all():
        left_out = some_of(sensors.ids[sensor] for sensor in np.flatnonzero(~sizer.is_wanted))
        notes.append(f"sensors of weight 0 are not kept up, and not counted here: {left_out}")

    progress("Computing the load")
    # A round must also make up for its share of any quiet hours.
    served_s = site.round.deadline_s / gaps.coming.working_share if site.has_hours else period_s
    needed_j = sizer.is_wanted * problem.batteries.drain_w * served_s
    upkeep = interruptible(lambda: least_upkeep(gaps.coming.best_harvest_w, problem.scene.links, needed_j))
    load = upkeep.time_s / site.round.deadline_s
    hopeless = _lost_causes(problem, gaps)
    is_hopeless = np.isin(np.arange(len(sensors)), list(hopeless))
    lost = sizer.too_small | hopeless
    if lost.keys() - hopeless.keys():
        notes.append(LARGER_STORES_ASSUMED)
    rest_load = load
    if is_hopeless.any():  # the long beams for such a sensor would serve the others on the side
        rest = interruptible(
            lambda: least_upkeep(gaps.coming.best_harvest_w, problem.scene.links, needed_j * ~is_hopeless)
        )
        rest_load = rest.time_s / site.round.deadline_s
    is_counted = sizer.is_wanted & ~is_hopeless
    trials = sizer.fleets(period_s, max(math.ceil(rest_load), 1), is_counted)
    enough = min((count for count, trial in trials.items() if trial.keeps_up), default=None)
    shown = enough or max(trials)
    # A store that is too small for this period may do for a shorter one, so the period is sought for it too.
    is_in_reach = sizer.is_wanted & ~np.isin(np.arange(len(sensors)), list(why_out_of_reach(problem)))
    beam_s = upkeep.cost_s[is_in_reach].sum()
    longest_s, its_fleet = sizer.longest_period(beam_s / period_s, [site.charger.count, shown], is_in_reach)
    is_for_all = bool((is_in_reach == sizer.is_wanted).all())
    return {
        "load": load,
        "load_for_the_rest": rest_load,
        "focusing": interruptible(lambda: what_focusing_buys(sensors, site)),
        "height": interruptible(lambda: a_better_height(sensors, site)),
        "fixed": fixed,
        "least_chargers": None if lost else enough,
        "least_chargers_for_the_rest": enough,
        "period_s": period_s,
        "deadline_s": site.round.deadline_s,
        "longest_gap_s": float(gaps.seconds[sizer.is_wanted].max(initial=0)),
        "longest_period_s": longest_s if is_for_all else None,
        "longest_period_in_reach_s": longest_s,
        "longest_period_chargers": its_fleet,
        "energy_wh_a_day": trials[shown].energy_wh_a_day,
        "num_sensors": len(sensors),
        "cannot_be_kept": [{"id": sensors.ids[sensor], "because": cause} for sensor, cause in lost.items()],
        "costliest": _costliest(problem, upkeep, period_s),
        "fleets": [
            {"chargers": count, "downtime_pct": 100 * trial.downtime_share, "keeps_up": trial.keeps_up}
            for count, trial in sorted(trials.items())
        ],
        "uncharged_downtime_pct": 100 * sizer.uncharged_downtime_share(period_s),
        "coming_rounds": sizer.outlook(shown, period_s),
        "learned": campaign is not None,
        "notes": notes,
    }


@dataclass(frozen=True)
class _Verdict:
    """What some rounds of one fleet showed."""

    keeps_up: bool
    downtime_share: float
    energy_wh_a_day: float

    @classmethod
    def of(cls, rounds: list[TrialRound], is_counted: Bools) -> "_Verdict":
        """Judge them by the sensors that are counted."""
        problem = rounds[0].timetable.problem
        period_s = float(np.mean([each.outcome.seconds for each in rounds]))
        chargers = range(problem.num_chargers)
        # Stock is weighed by the beam time that it stands for, and compared with what the first round left.
        weight = is_counted / np.maximum(problem.best_beams()[2], 1e-30)
        holds_stock = weight @ rounds[-1].outcome.end_j >= PARAMS.kept_stock * weight @ rounds[0].outcome.end_j
        later = [each.timetable for each in rounds[len(rounds) // 2 :]]
        has_time = (
            np.mean([np.divide(each.return_s, each.problem.deadline_s) for each in later]) < 1 - PARAMS.spare_share
        )
        downtime_s = np.mean([each.outcome.downtime_s for each in rounds], axis=0)
        energy_wh = np.mean([sum(map(each.timetable.energy_wh, chargers)) for each in rounds])
        return cls(
            keeps_up=bool(are_kept_up(rounds)[is_counted].all() and (holds_stock or has_time)),
            downtime_share=_mean_of_wanted(downtime_s, problem) / period_s,
            energy_wh_a_day=float(energy_wh * 86_400 / period_s),
        )


class _Sizer:
    """Runs trials of one site with fleets of any size.

    Attributes:
        too_small: the stores that cannot bridge their `gaps`, and why. On a site with hours, larger ones are tried.
    """

    def __init__(self, sensors: Sensors, site: Site, campaign: Campaign | None, seed: int, progress: Progress) -> None:
        self._sensors = sensors
        self._site = site
        self._campaign = campaign
        self._seed = seed
        self._progress = progress
        self.is_wanted = batteries_of(sensors, site).weight > 0
        alone = self._as_it_is(1)
        self._calendar = alone.scene.calendar
        self.gaps = year_ahead(alone, self._calendar)
        self.too_small = self.gaps.why_too_small(alone.batteries)
        self._batteries = self.gaps.bridged(alone.batteries)
        self._problems = {1: alone.changed(batteries=self._batteries)}
        self._agendas: dict[float, list[Agenda]] = {}

    def problem(self, count: int) -> RoundProblem:
        """Return a round of so many chargers. They take the site's docks in turn."""
        if count not in self._problems:
            self._problems[count] = self._as_it_is(count).changed(batteries=self._batteries)
        return self._problems[count]

    def _as_it_is(self, count: int) -> RoundProblem:
        docks = self._site.charger.docks
        fleet = {"count": count, "docks": [docks[k % len(docks)] for k in range(count)] if docks else None}
        site = self._site.replace(charger=fleet)
        scene, batteries, estimate, _ = LongRunBelief.of(self._sensors, site, self._campaign, self._progress)
        problem = round_problem(scene, batteries, estimate).changed(effort=PARAMS.effort)
        return problem.on(agendas_from(scene.calendar, today_s(), 1)[0])

    def _hardest(self, period_s: float) -> list[Agenda]:
        if period_s not in self._agendas:
            calendar = self._calendar.with_period(period_s)
            self._agendas[period_s] = hardest_agendas(self.problem(1), calendar, PARAMS.num_rounds)
        return self._agendas[period_s]

    def fleets(self, period_s: float, least: int, is_counted: Bools) -> dict[int, _Verdict]:
        """Try fleets from the least that the load allows until one keeps up; and the next smaller, and one alone."""
        trials = {}
        least = min(least, PARAMS.most_chargers)
        for count in range(least, min(least + PARAMS.most_extra_chargers, PARAMS.most_chargers) + 1):
            trials[count] = self._trial(count, period_s, is_counted)
            if trials[count].keeps_up:
                break
        for count in {1, max(least - 1, 1)} - set(trials):
            trials[count] = replace(self._trial(count, period_s, is_counted), keeps_up=False)
        return trials

    def longest_period(
        self, beam_share: float, fleets: list[int], is_counted: Bools
    ) -> tuple[float | None, int | None]:
        """Return the longest period found to work, for the first of these fleets that has one, and that fleet.

        `beam_share` is the least beam time that a second of drain takes.
        """
        batteries = self.problem(1).batteries
        deadline_s = self._site.round.deadline_s
        if not is_counted.any():
            return None, None
        bridged_s = deadline_s + batteries.filled().lasts_s()[is_counted].min(initial=math.inf)
        for count in dict.fromkeys(fleets):
            too_long_s = min(count * deadline_s / max(beam_share, 1e-300), bridged_s, PARAMS.longest_period_s)
            works_s = _longest(partial(self._keeps_up, count, is_counted), deadline_s, too_long_s)
            if works_s:
                return works_s, count
        return None, None

    def outlook(self, count: int, period_s: float) -> dict[str, Any]:
        """Return the batteries over the coming rounds, from their present levels."""
        batteries = self.problem(count).batteries
        agendas = agendas_from(
            self._calendar.with_period(period_s), HOUR_S * (time.time() // HOUR_S), PARAMS.num_rounds
        )
        rounds = self._rounds(count, agendas, batteries, lambda _: False)
        starts_s = np.cumsum([0, *(each.interval_s for each in agendas)])
        times_s = np.concatenate([start_s + each.frames_s for start_s, each in zip(starts_s, rounds)])
        levels_pct = 100 * np.vstack([each.outcome.history_j for each in rounds]) / batteries.capacity_j
        return {
            "chargers": count,
            "time_s": np.round(times_s, 1).tolist(),
            "battery_pct": dict(zip(self._sensors.ids, np.round(levels_pct.T, 1).tolist())),
        }

    def uncharged_downtime_share(self, period_s: float) -> float:
        """Return what a trial's downtime would be with no charger at all."""
        batteries = with_a_small_stock(self.problem(1).batteries, period_s, self._seed)
        trial_s = sum(agenda.interval_s for agenda in self._hardest(period_s))
        return _mean_of_wanted(batteries.advanced(Inflow.none(trial_s)).downtime_s, self.problem(1)) / trial_s

    def _keeps_up(self, count: int, is_counted: Bools, period_s: float) -> bool:
        return self._trial(count, period_s, is_counted, ends_early=True).keeps_up

    def _trial(self, count: int, period_s: float, is_counted: Bools, ends_early: bool = False) -> _Verdict:
        """With `ends_early`, stop as soon as someone runs out."""
        batteries = with_a_small_stock(self.problem(count).batteries, period_s, self._seed)

        def is_last(latest: TrialRound) -> bool:
            return ends_early and bool(latest.outcome.downtime_s[is_counted].any())

        return _Verdict.of(self._rounds(count, self._hardest(period_s), batteries, is_last), is_counted)

    def _rounds(
        self, count: int, agendas: list[Agenda], batteries: Batteries, is_last: Callable[[TrialRound], bool]
    ) -> list[TrialRound]:
        def played() -> list[TrialRound]:
            rounds = []
            for each in trial_rounds(self.problem(count), batteries, agendas, self._seed):
                rounds.append(each)
                if is_last(each):
                    break
            return rounds

        self._progress(
            f"Simulating {counted(count, 'charger')} with a period of {duration(agendas[0].usual.interval_s)}"
        )
        return interruptible(played)


def _mean_of_wanted(values: Floats, problem: RoundProblem) -> float:
    is_wanted = problem.batteries.weight > 0
    return float(values[is_wanted].sum() / max(is_wanted.sum(), 1))


def _longest(works: Callable[[float], bool], least_s: float, too_long_s: float) -> float | None:
    """Bisect, first just under the limit, since driving seldom takes more than half of it away."""
    if too_long_s < least_s:
        return None
    works_s = max(too_long_s / 2, least_s)
    while not works(works_s):
        if works_s == least_s:
            return None
        too_long_s = works_s
        works_s = max(works_s / 3, least_s)
    for _ in range(PARAMS.num_bisections):
        middle_s = math.sqrt(works_s * too_long_s)
        if works(middle_s):
            works_s = middle_s
        else:
            too_long_s = middle_s
    return max(float(math.floor(works_s)), least_s)


def _lost_causes(problem: RoundProblem, gaps: Gaps) -> dict[int, str]:
    """Return the sensors that no fleet can keep up, and why."""
    batteries = problem.batteries
    causes = {sensor: cause for sensor, cause in why_out_of_reach(problem).items() if batteries.drain_w[sensor] > 0}
    causes = gaps.why_too_small(batteries) | causes
    return {sensor: cause for sensor, cause in causes.items() if batteries.weight[sensor] > 0}


def _costliest(problem: RoundProblem, upkeep: Upkeep, period_s: float) -> list[dict[str, Any]]:
    batteries = problem.batteries
    costliest = []
    for sensor in np.argsort(-upkeep.cost_s, kind="stable")[: PARAMS.num_costliest].tolist():
        if not upkeep.cost_s[sensor]:
            break
        helps = remedies(problem, sensor)
        period_j = batteries.drain_w[sensor] * period_s
        if batteries.capacity_j[sensor] < 3 * period_j:
            helps.append(f"a larger store: with {3 * period_j:.2g} J it could skip rounds")
        costliest.append(
            {
                "id": problem.scene.ids[sensor],
                "beam_s": float(upkeep.cost_s[sensor]),
                "share_pct": float(100 * upkeep.cost_s[sensor] / upkeep.time_s),
                "would_help": helps or ["a lower drain: it is well placed already"],
            }
        )
    return costliest
