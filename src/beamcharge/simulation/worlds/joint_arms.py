"""Several chargers as the paper's discussion has them: one arm is a policy for each of them, played together.

Waves add, so such an arm's power is not the sum of its policies' powers, and must be learned as a whole. A `JointScene`
presents the fleet as one charger whose stops and code words are tuples. The paper's learners, GUA and the bound then
run on it unchanged.
"""

import itertools
import math

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import MAX_POWER_ENTRIES, InputError, check_limit
from beamcharge.site.scene import Scene
from beamcharge.site.sensors.listed import Sensors
from beamcharge.site.sensors.specs import specs_of
from beamcharge.site.settings.site import Site

_MOST_WORDS = 1024
_TABLES_KEPT = 16  # what building and learning take, in entries of the joint table's size
_OVERLAP = 0.1  # beams overlap if their interference changes some sensor's power by this share of the arm's strongest


class JointScene(Scene):
    """A fleet's joint arms.

    Attributes:
        member_stops: the candidate stops [joint stop, charger] of `single`. Chargers are alike, so each set of stops
            that are `separation_m` apart is listed once.
        member_words: the code words [joint word, charger].
        single: the scene of one charger.
        num_overlapping: the joint arms whose beams overlap. Each of the others is just the sum of its policies.
    """

    def __init__(self, sensors: Sensors, site: Site) -> None:
        count = site.charger.count
        specs = specs_of(sensors, site)
        has_a_curve = specs.is_given("harvester", "sensitivity_dbm").any()
        if math.isfinite(site.charger.speed_m_s) or site.area.zones or site.has_hours or has_a_curve:
            raise InputError(
                "world.joint_arms needs charger.speed_m_s = inf, and no zones, hours, harvester curve or sensitivity"
            )
        if site.charger.beams == "focused" or specs.are_places_in_doubt:
            raise InputError("world.joint_arms needs steered beams, and no sensors.position_error_m")
        if site.channel.fading == "per-element":
            raise InputError('world.joint_arms needs channel.fading = "per-link"')
        alone = site.replace(charger={"count": 1, "docks": None}, channel={"cutoff_m": math.inf})
        self.single = Scene(sensors, alone)
        num_stops, num_words, num_sensors = self.single.shape
        remedy = "use fewer stops, code words or chargers; the route search plans larger fleets"
        check_limit(num_words**count, _MOST_WORDS, "joint code words", remedy)
        entries = _TABLES_KEPT * math.comb(num_stops, count) * num_words**count * num_sensors
        check_limit(entries, MAX_POWER_ENTRIES, "table entries for joint arms", remedy)

        self.member_stops = self._sets_apart(count, site.charger.separation_m)
        self.member_words = np.array(list(itertools.product(range(num_words), repeat=count)))
        if not len(self.member_stops):
            raise InputError(f"no {count} stops are charger.separation_m apart")
        # Each joint stop needs a place of its own. Only their count matters, so they are set in a row.
        row = [[k, 0] for k in range(len(self.member_stops))]
        joint = alone.replace(
            charger={"num_code_words": len(self.member_words), "codebook": None},
            area={"stops": row, "min_distance_m": 0, "outline": None, "obstacles": (), "map": None},
        )
        super().__init__(sensors, joint)
        together_w, summed_w = self._tables(site.charger.coherent)
        self.model_w = self.on_links(together_w)
        interference_w = np.abs(together_w - summed_w).max(axis=2)
        self.num_overlapping = int((interference_w > _OVERLAP * summed_w.max(axis=2)).sum())

    def _sets_apart(self, count: int, separation_m: float) -> np.ndarray:
        stops = self.single.stops
        sets = np.array(list(itertools.combinations(range(len(stops)), count))).reshape(-1, count)
        is_apart = np.ones(len(sets), bool)
        for one, other in itertools.combinations(sets.T, 2):
            is_apart &= np.hypot(*(stops[one] - stops[other]).T) >= separation_m
        return sets[is_apart]

    def _tables(self, is_locked: bool) -> tuple[Floats, Floats]:
        """Return the mean power [joint stop, joint word, sensor], and what it would be if powers added."""
        single = self.single
        power_w = single.model_table()
        phase = single.propagation.phase(single.poses, single.sensors, single.links)
        waves = np.sqrt(power_w) * phase.reshape(single.shape[1], single.shape[0], -1).transpose(1, 0, 2)
        members = [np.ix_(stops, words) for stops, words in zip(self.member_stops.T, self.member_words.T)]
        summed_w = np.sum([power_w[member] for member in members], axis=0)
        in_phase_w = np.abs(np.sum([waves[member] for member in members], axis=0)) ** 2
        steady_share = single.fading.steady_share * is_locked
        return steady_share * in_phase_w + (1 - steady_share) * summed_w, summed_w
