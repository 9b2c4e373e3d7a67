"""A sensor's energy budget, and what keeps it from closing.

The budget has four terms: the drain, the power of the best beam, the store, and the chargers' time. Each of the first
three is held against what is usual: the sensor's own listing and the physics, and the other sensors. The one that is
off by the greatest factor is the cause. If none is far off, it is the store or the time, whichever falls short.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from beamcharge.arrays import Bools, Floats
from beamcharge.campaign.past.history import History
from beamcharge.checked import Params, Positive, PositiveCount, Share
from beamcharge.errors import counted
from beamcharge.learning.field.resumable import ResumableFieldLearner
from beamcharge.planners.coming import ComingRounds
from beamcharge.planners.gaps import Gaps
from beamcharge.planners.reach import remedies
from beamcharge.quantities import joules, percent, plain, watts
from beamcharge.rounds.estimates import utility_problem
from beamcharge.rounds.power import Estimate
from beamcharge.rounds.problem import RoundProblem
from beamcharge.site.calendar.calendar import Calendar
from beamcharge.site.scene import Scene
from beamcharge.stores.batteries import Batteries
from beamcharge.times import DAY_S, duration

Cause = Literal["weak RF", "high drain", "small store", "lack of time", "not reporting"]


class ExplainingParams(Params):
    """What counts as far off, and as recent."""

    far_off: Positive = 2.5
    """Shadowing, gains and guessed drains put ordinary sensors within this factor of what is usual."""
    store_margin: Positive = 1.2
    """A store must last its gap and this much more, since visits come early in one round and late in the next."""
    busy_share: Share = 0.93
    """Rounds that take so much of their deadline have no time to spare."""
    least_driven: Share = 0.7
    """If less than this of the rounds' time was there to be used, holds or faults took the rest."""
    least_measured: Share = 0.9
    """A round tells what its visits brought if the sensor was heard for so much of its beams' time."""
    recent_s: Positive = 3 * DAY_S
    """An explanation looks back this far, which spans a weekend."""
    recent_rounds: PositiveCount = 12
    """It looks back over so many periods, if that is longer."""


PARAMS = ExplainingParams()


def recent_s(period_s: float) -> float:
    """Return how far back the history should go that an explanation is given."""
    return max(PARAMS.recent_s, PARAMS.recent_rounds * period_s)


@dataclass(frozen=True)
class Budgets:
    """What is believed of all sensors over the long run. Arrays are [sensor].

    Attributes:
        problem: a round on that belief.
        listed_w: the drains that the list gives.
        fell_silent: whether it is taken to be down, though it had energy.
        was_heard: whether it has ever reported.
    """

    problem: RoundProblem
    listed_w: Floats
    fell_silent: Bools
    was_heard: Bools

    @classmethod
    def of(cls, scene: Scene, learner: ResumableFieldLearner, listed: Batteries) -> "Budgets":
        """Take it from a learner."""
        belief = learner.belief()
        estimate = Estimate(belief.received_w, far_gain=belief.far_gain)
        problem = utility_problem(scene, learner.in_the_long_run(listed), estimate)
        stores = learner.knowledge.stores
        return cls(problem, listed.drain_w, stores["fell_suddenly"], np.isfinite(stores["heard_s"]))

    @cached_property
    def coming(self) -> ComingRounds:
        """The coming regular rounds. Its drains are net of any light."""
        return ComingRounds.of(self.problem, self.problem.scene.agenda.rounds[1:])

    @cached_property
    def gaps(self) -> Gaps:
        """The longest that each goes with no beam."""
        return Gaps.of(self.coming)

    @cached_property
    def power_w(self) -> Floats:
        """What each harvests from its best beam."""
        return self.coming.best_w.max(axis=0)

    @cached_property
    def physics_w(self) -> Floats:
        """The same by the physics alone."""
        scene = self.problem.scene
        by_physics = utility_problem(scene, self.problem.batteries, Estimate(scene.model_w))
        return ComingRounds.of(by_physics, scene.agenda.rounds[1:]).best_w.max(axis=0)

    @cached_property
    def lasts_s(self) -> Floats:
        """How long each lasts from full."""
        return self.problem.batteries.filled().lasts_s()


class _RecentRounds(NamedTuple):
    """How much of their deadlines the rounds took, and how much of the calendar's rounds took place."""

    busy_share: float
    driven_share: float

    @classmethod
    def of(cls, history: History, coming: ComingRounds, calendar: Calendar) -> "_RecentRounds":
        rounds = history.logbook.rounds
        is_counted = history.is_counted
        if is_counted.sum() < 2:  # the first round is always full, of probes
            return cls(0.0, 1.0)
        busy_share = np.median((rounds.busy_s / rounds.deadline_s)[is_counted])
        starts_s = rounds.start_s[is_counted]
        played_s = np.bincount(history.beams["round"], history.beams["duration_s"], len(is_counted))
        # A round may well end early, since a store was full. One that played next to nothing was prevented.
        has_played = played_s >= rounds.beam_s * (1 - PARAMS.least_driven)
        working_s = (rounds.deadline_s * has_played)[is_counted][:-1].sum()
        due_s = (starts_s[-1] - starts_s[0]) * coming.working_share
        if calendar.is_set:  # a few days need not have their share of quiet hours
            due = itertools.takewhile(lambda each: each.start_s < starts_s[-1], calendar.rounds_from(starts_s[0]))
            due_s = sum(each.deadline_s for each in due) or due_s
        return cls(float(busy_share), float(working_s / due_s))


class Explainer:
    """Explains the sensors of a recent history."""

    def __init__(self, budgets: Budgets, history: History) -> None:
        self._budgets = budgets
        self._history = history
        self._scene = budgets.problem.scene
        self._batteries = budgets.problem.batteries
        self._recent = _RecentRounds.of(history, budgets.coming, self._scene.calendar)
        self._period_s = self._scene.agenda.usual.deadline_s / budgets.coming.working_share
        self._drain_w = np.maximum(budgets.coming.drain_w, 1e-15)
        self._power_w = np.maximum(budgets.power_w, 1e-15)
        self._usual_drain_w = np.minimum(
            self._median(self._drain_w), np.where(budgets.listed_w, budgets.listed_w, np.inf)
        )
        self._usual_power_w = np.maximum(self._median(self._power_w), budgets.physics_w)
        self._usual_capacity_j = self._median(self._batteries.capacity_j)
        self._needed_s = self._drain_w * self._period_s / self._power_w
        self._listed_at = {sensor.id: index for index, sensor in enumerate(history.logbook.plan.sensors)}

    def _median(self, values: Floats) -> float:
        is_in_service = self._batteries.weight > 0
        return float(np.median(values[is_in_service] if is_in_service.any() else values))

    def explain(self, sensor: int) -> dict[str, Any]:
        """Return the figures of one sensor's budget, its `cause`, and `lines` of (title, text) that say it all."""
        budgets = self._budgets
        in_history = self._listed_at[self._scene.ids[sensor]]
        cause = self._cause(sensor, in_history)
        received_j, planned_j, num_rounds = self._visits(in_history)
        lines = {"Verdict": self._verdict(sensor, in_history, cause)}
        if cause:
            lines |= {"Cause": f"{cause}: {self._evidence(sensor, cause)}", "Would help": self._help(sensor, cause)}
        lines |= {
            "Uses": self._of_its_drain(sensor),
            "Store": self._of_its_store(sensor),
            "Beams": self._of_its_beams(sensor),
            "Visits": (
                f"brought {joules(received_j)} of the {joules(planned_j)} expected, in {counted(num_rounds, 'round')} "
                "that did not fill it"
                if num_rounds
                else "no recent round shows what they bring: that takes readings, and a store that does not fill"
            ),
            "Time": self._of_the_time(),
        }
        lasts_s = float(budgets.lasts_s[sensor])
        return {
            "id": self._scene.ids[sensor],
            "cause": cause,
            "drain_w": float(self._batteries.drain_w[sensor]),
            "listed_drain_w": float(budgets.listed_w[sensor]),
            "capacity_j": float(self._batteries.capacity_j[sensor]),
            "lasts_s": lasts_s if np.isfinite(lasts_s) else None,
            "gap_s": float(budgets.gaps.seconds[sensor]),
            "power_w": float(budgets.power_w[sensor]),
            "physics_power_w": float(budgets.physics_w[sensor]),
            "harvest_j": received_j,
            "planned_j": planned_j,
            "down_s": self._history.seconds_in("down", in_history),
            "lines": [list(line) for line in lines.items()],
        }

    def _is_store_short(self, sensor: int) -> bool:
        budgets = self._budgets
        wait_s = budgets.gaps.seconds[sensor]
        if not self._scene.is_fixed:
            wait_s += self._scene.agenda.usual.deadline_s
        return bool(budgets.lasts_s[sensor] < PARAMS.store_margin * wait_s)

    def _is_power_short(self, sensor: int) -> bool:
        return bool(self._needed_s[sensor] > self._scene.agenda.usual.deadline_s)

    def _is_unheard(self, sensor: int, in_history: int) -> bool:
        """Return whether it fell silent before the history began, or has never been heard as others have."""
        reports = self._history.logbook.reports
        if len(reports[in_history].time_s) or not self._batteries.weight[sensor]:
            return False
        is_mute = not self._budgets.was_heard[sensor] and any(len(own.time_s) for own in reports)
        return bool(self._budgets.fell_silent[sensor]) or (is_mute and not self._history.outages(in_history))

    def _cause(self, sensor: int, in_history: int) -> Cause | None:
        outages = self._history.outages(in_history)
        if self._is_unheard(sensor, in_history) or (outages and outages[-1][2:] == ("down", "silent")):
            return "not reporting"
        is_store_short = self._is_store_short(sensor)
        is_power_short = self._is_power_short(sensor)
        is_let_go = self._history.logbook.plan.sensors[in_history].let_go
        has_run_out = any(each.cause == "ran out" for each in outages)
        cannot_bridge = self._budgets.lasts_s[sensor] < self._budgets.gaps.seconds[sensor]
        if not (self._batteries.weight[sensor] and (has_run_out or cannot_bridge or is_power_short or is_let_go)):
            return None
        factors: dict[Cause, float] = {"high drain": self._drain_w[sensor] / self._usual_drain_w[sensor]}
        if is_store_short:
            factors["small store"] = self._usual_capacity_j / self._batteries.capacity_j[sensor]
        if is_power_short or not is_store_short:
            factors["weak RF"] = self._usual_power_w[sensor] / self._power_w[sensor]
        worst = max(factors, key=lambda cause: factors[cause])
        is_time_short = self._recent.busy_share > PARAMS.busy_share or self._recent.driven_share < PARAMS.least_driven
        # Where time is short for all, the sensors that suffer are those that are a little worse off than the others.
        if factors[worst] >= PARAMS.far_off * max(self._overload(), 1):
            return worst
        if cannot_bridge or (is_store_short and not is_time_short):
            return "small store"
        if (is_time_short or is_power_short) and self._power_w[sensor] > self._drain_w[sensor]:
            return "lack of time"
        return worst if factors[worst] >= PARAMS.far_off else "weak RF"

    def _overload(self) -> float:
        """Return the time that the site would need if all its sensors were like the median one, over what it has."""
        needed_s = self._median(self._needed_s)
        if not self._scene.is_fixed:
            needed_s *= np.count_nonzero(self._batteries.weight) / self._scene.num_chargers
        return needed_s / self._scene.agenda.usual.deadline_s

    def _visits(self, in_history: int) -> tuple[float, float, int]:
        """Return the joules received and planned in the rounds that show both, and their number."""
        history = self._history
        received_j = history.harvests.energy_j[:, in_history]
        measured_share = history.harvests.measured_share[:, in_history]
        was_filled = history.harvests.was_filled[:, in_history]
        planned_j = history.logbook.rounds.planned["harvest_j"][:, in_history]
        is_telling = history.is_counted & (measured_share > PARAMS.least_measured) & (planned_j > 0) & ~was_filled
        rounds = history.logbook.rounds
        is_telling &= rounds.start_s + rounds.busy_s <= history.logbook.until_s  # or else it is still under way
        return float(received_j[is_telling].sum()), float(planned_j[is_telling].sum()), int(is_telling.sum())

    def _verdict(self, sensor: int, in_history: int, cause: Cause | None) -> str:
        history = self._history
        name = self._scene.ids[sensor]
        if not self._batteries.weight[sensor]:
            return f"{name} has weight 0, so it is out of service and gets no beam"
        down_s, unknown_s = (history.seconds_in(state, in_history) for state in ("down", "unknown"))
        lately = f"the last {duration(history.seconds)}"
        if unknown_s >= history.seconds:
            return f"{name} has reported nothing in {lately}, so none of what follows is newly measured"
        unknown = f"; of {duration(unknown_s)} nothing is known" if unknown_s else ""
        if down_s:
            count = sum(each.state == "down" for each in history.outages(in_history))
            return f"{name} was down for {duration(down_s)} of {lately}, in {counted(count, 'outage')}{unknown}"
        will_fail = cause not in (None, "not reporting")
        return f"{name} was not down in {lately}{', but it will run out' if will_fail else ''}{unknown}"

    def _evidence(self, sensor: int, cause: Cause) -> str:
        drain_w, power_w = self._drain_w[sensor], self._power_w[sensor]
        match cause:
            case "high drain":
                usual_w = self._usual_drain_w[sensor]
                whose = "listed for it" if usual_w == self._budgets.listed_w[sensor] else "that is usual here"
                return f"it uses {watts(drain_w)}, {plain(drain_w / usual_w)} times the {watts(usual_w)} {whose}"
            case "weak RF" if self._usual_power_w[sensor] > PARAMS.far_off * power_w:
                usual_w = self._usual_power_w[sensor]
                is_by_physics = usual_w == self._budgets.physics_w[sensor]
                whose = "that the physics predicts" if is_by_physics else "that is usual here"
                share = percent(power_w / usual_w)
                return f"its best beam gives {watts(power_w)}, {share} of the {watts(usual_w)} {whose}"
            case "weak RF" if self._is_power_short(sensor):
                return f"its best beam gives {watts(power_w)}, which is too little for a drain of {watts(drain_w)}"
            case "weak RF":
                return "its budget closes with its best beam, so visits that gave less are the likeliest cause"
            case "small store":
                lasts, gap = duration(self._budgets.lasts_s[sensor]), duration(self._budgets.gaps.seconds[sensor])
                return f"even full it lasts only {lasts}, and there is no beam for {gap} between rounds"
            case "lack of time" if self._is_power_short(sensor):
                return f"it needs {duration(self._needed_s[sensor])} of beam a round, which is more than the deadline"
            case "lack of time":
                return self._of_the_time()
        return "it fell silent with energy in store" if self._budgets.was_heard[sensor] else "it has never been heard"

    def _help(self, sensor: int, cause: Cause) -> str:
        budgets = self._budgets
        match cause:
            case "high drain":
                usual = watts(self._usual_drain_w[sensor])
                return f"find out why it uses more than {usual}, or have it measure and send less often"
            case "weak RF" if budgets.physics_w[sensor] > PARAMS.far_off * self._power_w[sensor]:
                return "check its antenna and which way it faces, its listed place, and what stands before it"
            case "weak RF" if self._scene.is_fixed:
                return "a transmitter nearer to it: `beamcharge place --campaign` says where"
            case "weak RF":
                return (
                    "; or ".join(remedies(budgets.problem, sensor))
                    or "a better antenna, or a clearer view of the floor"
                )
            case "small store":
                sooner = "shorter quiet hours" if self._scene.site.has_hours else "rounds that come more often"
                return f"{budgets.gaps.store_that_would_do(sensor, self._batteries)}, or {sooner}"
            case "lack of time" if self._recent.driven_share < PARAMS.least_driven:
                return "fewer holds and faults: `beamcharge history` lists the alarms"
            case "lack of time":
                command = "place" if self._scene.is_fixed else "size"
                return f"longer or more frequent rounds, or another charger: ask `beamcharge {command} --campaign`"
        return "look at the sensor, its radio and the id that it sends. More energy would not help"

    def _of_its_drain(self, sensor: int) -> str:
        drain_w = self._batteries.drain_w[sensor]
        text = (
            f"{watts(drain_w)}, or {joules(drain_w * DAY_S)} a day; {watts(self._budgets.listed_w[sensor])} is listed"
        )
        if self._batteries.light and (light_w := self._batteries.light.energy_j(DAY_S)[sensor] / DAY_S):
            text += f". Light gives it {watts(light_w)} on average"
        return text

    def _of_its_store(self, sensor: int) -> str:
        lasts_s, gap_s = self._budgets.lasts_s[sensor], self._budgets.gaps.seconds[sensor]
        lasts = f"lasts {duration(lasts_s)} from full" if np.isfinite(lasts_s) else "never runs out from full"
        gap = f"; there is no beam for up to {duration(gap_s)}" if gap_s else ""
        return f"{joules(self._batteries.capacity_j[sensor])}, which {lasts}{gap}"

    def _of_its_beams(self, sensor: int) -> str:
        budgets = self._budgets
        best = "all transmitters together give" if self._scene.is_fixed else "the best gives"
        text = f"{best} it {watts(budgets.power_w[sensor])}; the physics predicts {watts(budgets.physics_w[sensor])}"
        if self._power_w[sensor] <= self._drain_w[sensor]:
            return f"{text}. That is less than it uses"
        deadline = duration(self._scene.agenda.usual.deadline_s)
        return f"{text}. It needs {duration(self._needed_s[sensor])} of that in each round of {deadline}"

    def _of_the_time(self) -> str:
        busy_share, driven_share = self._recent
        if driven_share < PARAMS.least_driven:
            return f"only {percent(driven_share)} of the rounds that were due took place"
        if self._history.is_counted.sum() < 2:
            return "too few rounds have been driven to tell how busy they are"
        return f"the rounds have lately taken {percent(round(min(busy_share, 1), 2))} of their deadline"
