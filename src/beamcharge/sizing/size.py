"""What it takes to keep a site alive for good: the load, the fleet, the period, and who costs most."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from beamcharge.arrays import Bools, Floats, or_default
from beamcharge.bounds.long_run import Upkeep, least_upkeep
from beamcharge.campaign.campaign import Campaign, in_the_frame_of, learner_of
from beamcharge.checked import Params, Positive, PositiveCount, Share
from beamcharge.errors import some_of
from beamcharge.learning.stores.belief import recent_drain
from beamcharge.parallel import interruptible
from beamcharge.planners.clock import Progress, quiet
from beamcharge.planners.long_run import least_downtime
from beamcharge.planners.reach import remedies, why_out_of_reach
from beamcharge.planners.search.fleet import search_routes
from beamcharge.plans.plan_round import scene_for
from beamcharge.rounds.estimates import physics_estimate, utility_problem
from beamcharge.rounds.power import Estimate
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.timetable import Timetable
from beamcharge.site.sensors.listed import Sensors, batteries_of
from beamcharge.site.settings.mounting import on_a_robot
from beamcharge.site.settings.site import Site
from beamcharge.sizing.alternatives import fixed_instead, what_focusing_buys, with_learned_drains
from beamcharge.times import duration


class SizingParams(Params):
    """How long, and how hard, each trial is simulated."""

    num_rounds: PositiveCount = 10
    """Three times as many as the first stock lasts, so that a deficit shows."""
    effort: Positive = 0.06
    """A short search gives up a percent or two of each round, so the answers err on the safe side."""
    first_periods: tuple[Positive, Positive] = (1.5, 3.5)
    """A trial starts with stores that last so many periods: any more would hide a deficit until after its end."""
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
    num_frames: PositiveCount = 12
    """Levels noted in each round: enough to draw them."""


PARAMS = SizingParams()


@dataclass(frozen=True)
class _Trial:
    """Some rounds of one fleet. `levels` is [moment, sensor] at `times_s`."""

    keeps_up: bool
    downtime_share: float
    energy_wh: float
    times_s: Floats
    levels: Floats


def size_site(
    sensors: Sensors,
    site: Site | None = None,
    *,
    campaign: Campaign | None = None,
    seed: int = 0,
    progress: Progress = quiet,
) -> dict[str, Any]:
    """Find how many chargers keep a site up, and return the content of size.json (see docs/sizing.md).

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
    notes = [*site.notes, *sensors.notes]
    if site.charger.mounts:
        site = on_a_robot(site)
        notes.append("the robots are default ones with the same transmitter, sized by the physics alone")
        sensors = with_learned_drains(sensors, campaign) if campaign else sensors
        campaign = None
    sizer = _Sizer(sensors, site, campaign, seed, progress)
    problem = sizer.problem(1)
    period_s = site.round.period_s or site.round.deadline_s
    if site.round.period_s is None:
        notes.append("the site has no round.period_s, so rounds are taken to follow one another with no break")
    if math.isfinite(problem.scene.layout.cutoff_m):
        notes.append(f"the load leaves out links of over {problem.scene.layout.cutoff_m:.3g} m, so it is a little high")
    if not sizer.is_wanted.all():
        left_out = some_of(sensors.ids[sensor] for sensor in np.flatnonzero(~sizer.is_wanted))
        notes.append(f"sensors of weight 0 are not kept up, and not counted here: {left_out}")

    progress("Computing the load")
    needed_j = sizer.is_wanted * problem.batteries.drain_w * period_s
    upkeep = interruptible(lambda: least_upkeep(problem.power.harvest_w, problem.scene.links, needed_j))
    load = upkeep.time_s / site.round.deadline_s
    lost = _lost_causes(problem, period_s)
    is_hopeless = np.isin(np.arange(len(sensors)), list(lost))
    rest_load = load - upkeep.cost_s[is_hopeless].sum() / site.round.deadline_s
    trials = sizer.fleets(period_s, max(math.ceil(rest_load), 1), sizer.is_wanted & ~is_hopeless)
    enough = min((count for count, trial in trials.items() if trial.keeps_up), default=None)
    shown = enough or max(trials)
    longest_s, its_fleet = sizer.longest_period(upkeep.time_s / period_s, [site.charger.count, shown])
    return {
        "load": load,
        "focusing": interruptible(lambda: what_focusing_buys(sensors, site)),
        "fixed": fixed,
        "least_chargers": None if lost else enough,
        "least_chargers_for_the_rest": enough,
        "period_s": period_s,
        "deadline_s": site.round.deadline_s,
        "longest_period_s": longest_s,
        "longest_period_chargers": its_fleet,
        "energy_wh_a_day": trials[shown].energy_wh / (PARAMS.num_rounds * period_s) * 86_400,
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


class _Sizer:
    """Runs trials of one site with fleets of any size."""

    def __init__(self, sensors: Sensors, site: Site, campaign: Campaign | None, seed: int, progress: Progress) -> None:
        self._sensors = sensors
        self._site = site
        self._campaign = campaign
        self._seed = seed
        self._progress = progress
        self._problems: dict[int, RoundProblem] = {}
        self.is_wanted = batteries_of(sensors, site).weight > 0

    def problem(self, count: int) -> RoundProblem:
        """Return a round of so many chargers. They take the site's docks in turn."""
        if count not in self._problems:
            docks = self._site.charger.docks
            fleet = {"count": count, "docks": [docks[k % len(docks)] for k in range(count)] if docks else None}
            site = self._site.replace(charger=fleet)
            if self._campaign is None:
                scene = scene_for(self._sensors, site, self._progress)
                batteries = batteries_of(self._sensors, site)
                estimate = Estimate(physics_estimate(scene).received_w)
            else:
                scene, learned = learner_of(self._campaign, self._sensors, site, self._progress)
                batteries = batteries_of(self._sensors, site)
                belief = learned.belief()
                drain_w = or_default(recent_drain(learned.knowledge.stores, batteries)[0], batteries.drain_w)
                estimate = Estimate(belief.received_w, drain_w=drain_w, far_gain=belief.far_gain)
            self._problems[count] = replace(utility_problem(scene, batteries, estimate), effort=PARAMS.effort)
        return self._problems[count]

    def fleets(self, period_s: float, least: int, is_counted: Bools) -> dict[int, _Trial]:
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

    def longest_period(self, beam_share: float, fleets: list[int]) -> tuple[float | None, int | None]:
        """Return the longest period found to work, for the first of these fleets that has one, and that fleet.

        `beam_share` is the least beam time that a second of drain takes.
        """
        batteries = self.problem(1).batteries
        deadline_s = self._site.round.deadline_s
        if self.is_wanted[list(why_out_of_reach(self.problem(1)))].any():
            return None, None
        lasts_s = batteries.capacity_j / np.maximum(batteries.drain_w, 1e-300)
        bridged_s = deadline_s + lasts_s[self.is_wanted].min(initial=math.inf)
        for count in dict.fromkeys(fleets):
            too_long_s = min(count * deadline_s / max(beam_share, 1e-300), bridged_s, PARAMS.longest_period_s)
            works_s = _longest(partial(self._keeps_all_up, count), deadline_s, too_long_s)
            if works_s:
                return works_s, count
        return None, None

    def outlook(self, count: int, period_s: float) -> dict[str, Any]:
        """Return the batteries over the coming rounds, from their present levels."""
        batteries = self.problem(count).batteries
        trial = self._play(count, period_s, batteries.start_j, np.ones(len(batteries.start_j), bool), False)
        return {
            "chargers": count,
            "time_s": np.round(trial.times_s, 1).tolist(),
            "battery_pct": dict(zip(self._sensors.ids, np.round(100 * trial.levels.T, 1).tolist())),
        }

    def _keeps_all_up(self, count: int, period_s: float) -> bool:
        return self._trial(count, period_s, self.is_wanted, ends_early=True).keeps_up

    def uncharged_downtime_share(self, period_s: float) -> float:
        """Return what a trial's downtime would be with no charger at all."""
        drained_j = self.problem(1).batteries.drain_w * period_s * PARAMS.num_rounds
        down_share = np.maximum(drained_j - self._first_j(period_s), 0) / np.maximum(drained_j, 1e-300)
        return _mean_of_wanted(down_share, self.problem(1))

    def _first_j(self, period_s: float) -> Floats:
        batteries = self.problem(1).batteries
        periods = np.random.default_rng(self._seed).uniform(*PARAMS.first_periods, len(batteries.drain_w))
        start_j = np.minimum(periods * batteries.drain_w * period_s, batteries.capacity_j)
        return np.where(batteries.drain_w > 0, start_j, batteries.start_j)

    def _trial(self, count: int, period_s: float, is_counted: Bools, ends_early: bool = False) -> _Trial:
        return self._play(count, period_s, self._first_j(period_s), is_counted, ends_early)

    def _play(self, count: int, period_s: float, start_j: Floats, is_counted: Bools, ends_early: bool) -> _Trial:
        self._progress(f"Simulating {count} charger(s) with a period of {duration(period_s)}")
        return interruptible(lambda: _play(self.problem(count), period_s, start_j, is_counted, ends_early, self._seed))


def _play(
    first: RoundProblem, period_s: float, start_j: Floats, is_counted: Bools, ends_early: bool, seed: int
) -> _Trial:
    """Plan and play rounds on the mean channel. With `ends_early`, stop as soon as someone runs out."""
    charger = first.scene.site.charger
    batteries = replace(first.batteries, start_j=start_j)
    rng = np.random.default_rng(seed)
    rest_s = period_s - first.deadline_s
    frames_s = np.linspace(0, first.deadline_s, PARAMS.num_frames)
    downtime_s = np.zeros(len(start_j))
    history_j = []
    out_s = []
    energy_j = 0.0
    for _ in range(PARAMS.num_rounds):
        problem = first.aiming_for(first.objective, batteries)
        problem = problem.aiming_for(least_downtime(problem, period_s))
        timetable = Timetable.of(problem, search_routes(problem, rng))
        outcome = problem.power.play(timetable.schedule, batteries, first.deadline_s, frames_s=frames_s)
        left_j = outcome.end_j - batteries.drain_w * rest_s
        downtime_s += outcome.downtime_s + np.maximum(-left_j, 0) / np.maximum(batteries.drain_w, 1e-300)
        charging_s = timetable.schedule.duration_s.sum()
        out_s.append(sum(timetable.return_s))
        energy_j += charging_s * charger.transmitting_w + (out_s[-1] - charging_s) * charger.driving_w
        history_j.append(outcome.history_j)
        batteries = replace(batteries, start_j=np.maximum(left_j, 0))
        if ends_early and downtime_s[is_counted].any():
            break
    # Stock is weighed by the beam time that it stands for, and compared with what the first round left.
    weight = is_counted / np.maximum(first.best_beams()[2], 1e-30)
    earlier_j = history_j[min(1, len(history_j) - 1)][0]
    holds_stock = weight @ batteries.start_j >= PARAMS.kept_stock * weight @ earlier_j
    has_time = np.mean(out_s[len(out_s) // 2 :]) < (1 - PARAMS.spare_share) * first.num_chargers * first.deadline_s
    return _Trial(
        keeps_up=bool(not downtime_s[is_counted].any() and (holds_stock or has_time)),
        downtime_share=_mean_of_wanted(downtime_s, first) / (len(history_j) * period_s),
        energy_wh=float(energy_j / 3600),
        times_s=(np.arange(len(history_j))[:, None] * period_s + frames_s).ravel(),
        levels=np.vstack(history_j) / batteries.capacity_j,
    )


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


def _lost_causes(problem: RoundProblem, period_s: float) -> dict[int, str]:
    """Return the sensors that no fleet can keep up, and why."""
    batteries = problem.batteries
    causes = {sensor: cause for sensor, cause in why_out_of_reach(problem).items() if batteries.drain_w[sensor] > 0}
    for sensor in np.flatnonzero(batteries.capacity_j < batteries.drain_w * (period_s - problem.deadline_s)).tolist():
        lasts = duration(batteries.capacity_j[sensor] / batteries.drain_w[sensor])
        causes.setdefault(
            sensor, f"even full, its store lasts only {lasts}, which is less than the break between rounds"
        )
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
