"""The simulated world as a Gymnasium environment. Importing this module registers `beamcharge/Charging-v0`."""

import math
from typing import Any

import numpy as np

try:
    import gymnasium
except ImportError as error:
    raise ImportError("beamcharge.gym needs Gymnasium: install beamcharge with the extra [gym]") from error

from beamcharge.errors import InputError
from beamcharge.planning.job import utility_of
from beamcharge.planning.schedule import Schedule
from beamcharge.planning.utility import curve_of
from beamcharge.simulation.scenario import Scenario, paper_scenario
from beamcharge.simulation.world import World

__all__ = ["ChargingEnv"]


class ChargingEnv(gymnasium.Env):
    """The paper's bandit problem. A step is a round, and an episode is `scenario.rounds` rounds on one layout.

    The action is a policy for each slot, policy = stop * code words + code word. The observation is the batteries'
    levels before the round, and the reward is its utility gain. After a step, `info` has the readings: `stop`,
    `code_word` and `received_w` [beam, sensor]. After a reset it has the positions `stops` and `sensors`.
    """

    def __init__(self, scenario: Scenario | None = None) -> None:
        self._scenario = scenario or paper_scenario(rounds=100)
        site = self._scenario.site
        if not math.isinf(site.charger.speed_m_s) or site.charger.count > 1:
            raise InputError("the environment has one charger that travels for free: set charger.speed_m_s = inf")
        if self._scenario.layout is None and site.area.min_distance_m:
            raise InputError("random layouts need area.min_distance_m = 0, so that every episode has the same stops")
        self._world, self._round = World(self._scenario, 0), 0
        num_stops, num_words, num_sensors = self._world.scene.shape
        self.action_space = gymnasium.spaces.MultiDiscrete(np.full(site.round.num_slots, num_stops * num_words))
        self.observation_space = gymnasium.spaces.Box(0, 1, (num_sensors,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start on a new layout. With a seed, it is the world that `simulate` uses for that seed."""
        super().reset(seed=seed)
        self._world, self._round = (
            World(self._scenario, int(self.np_random.integers(1 << 62)) if seed is None else seed),
            0,
        )
        return self._begin_round(), {
            "stops": self._world.scene.stops.copy(),
            "sensors": self._world.scene.sensors.copy(),
        }

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play one round."""
        world, this_round = self._world, self._scenario.site.round
        if not self.action_space.contains(np.asarray(action)):
            raise InputError(
                f"expected {this_round.num_slots} whole numbers below {math.prod(world.scene.shape[:2])}, one a slot"
            )
        stop, word = np.divmod(np.asarray(action, np.int64), world.scene.shape[1])
        readings, outcome = world.play(Schedule.in_slot_order(stop, word, this_round.slot_s))
        reward = utility_of(outcome, world.true_batteries, curve_of(this_round.utility), this_round.deadline_s)
        info = {"stop": readings.stop, "code_word": readings.code_word, "received_w": readings.received_w}
        self._round += 1
        return self._begin_round(), reward, False, self._round >= self._scenario.rounds, info

    def _begin_round(self) -> np.ndarray:
        batteries = self._world.begin_round()
        return (batteries.start_j / batteries.capacity_j).astype(np.float32)


gymnasium.register("beamcharge/Charging-v0", entry_point="beamcharge.gym:ChargingEnv")
