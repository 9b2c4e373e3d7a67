"""What a campaign's next round is planned on: the listed sensors, with what is believed where the list is silent."""

from dataclasses import dataclass, replace

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import counted
from beamcharge.learning.field.learner import ResumableFieldLearner
from beamcharge.rounds.power import Estimate
from beamcharge.site.sensors.listed import Sensors, batteries_of, lacks_level
from beamcharge.site.settings.site import Site
from beamcharge.stores.batteries import Batteries


@dataclass(frozen=True)
class Believed:
    """The sensors with their levels filled in. `level_doubt_j` [sensor] is NaN for a level that is listed."""

    sensors: Sensors
    level_doubt_j: Floats
    learner: ResumableFieldLearner

    @classmethod
    def of(cls, sensors: Sensors, site: Site, learner: ResumableFieldLearner) -> "Believed":
        """Ask a learner for the levels that the sensors' file leaves out."""
        listed = batteries_of(sensors, site)
        outlook = learner.outlook(listed)
        is_believed = lacks_level(sensors, site) & np.isfinite(outlook.level_j)
        notes = [*sensors.notes, *map(str, learner.warnings(listed))]
        if is_believed.any():
            notes.append(f"{counted(int(is_believed.sum()), 'sensor')} at the level estimated from the readings")
        filled = replace(
            sensors, battery_j=np.where(is_believed, outlook.level_j, sensors.battery_j), notes=tuple(notes)
        )
        return cls(filled, np.where(is_believed, outlook.level_doubt_j, np.nan), learner)

    def estimate(self, batteries: Batteries) -> Estimate:
        """Return the learner's estimate, with the doubt in those levels."""
        estimate = self.learner.estimate(batteries)
        assert estimate.doubt
        return replace(estimate, doubt=replace(estimate.doubt, level_j=self.level_doubt_j))
