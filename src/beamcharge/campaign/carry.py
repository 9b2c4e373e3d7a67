"""Carrying batteries over from round to round: each sensor's own last report, drained since."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.campaign.record import Record
from beamcharge.errors import counted
from beamcharge.site.sensors import Sensors, batteries_of, lacks_level, or_default
from beamcharge.site.settings import Site


def with_reported_levels(record: Record, sensors: Sensors, site: Site, drain_w: Floats, at: datetime | None) -> Sensors:
    """Return the sensors with the levels that their file leaves out.

    `drain_w` [sensor] is NaN where none is learned.
    """
    wanted = {sensors.ids[index]: index for index in np.flatnonzero(lacks_level(sensors, site))}
    level_j = np.full(len(sensors), np.nan)
    age_s = np.zeros(len(sensors))
    for name, reported_j, since_s in _reports(record, at) if wanted else ():
        if name in wanted:
            index = wanted.pop(name)
            level_j[index] = reported_j
            age_s[index] = max(since_s, 0)
        if not wanted:
            break
    is_carried = ~np.isnan(level_j)
    if not is_carried.any():
        return sensors
    listed = batteries_of(sensors, site)
    level_j = np.clip(level_j - or_default(drain_w, listed.drain_w) * age_s, 0, listed.capacity_j)
    note = f"{counted(int(is_carried.sum()), 'sensor')} at the battery level last reported, less the drain since"
    return replace(sensors, battery_j=np.where(is_carried, level_j, sensors.battery_j), notes=(*sensors.notes, note))


def _reports(record: Record, at: datetime | None) -> Iterator[tuple[str, float, float]]:
    """Yield (sensor, level, seconds from then until the new round), the latest first.

    Real times count where they are known. Otherwise each round that was driven took one period.
    """
    until_new_s = 0.0
    for span in reversed(record.spans.values()):
        is_driven = record.is_observed(span.number)
        if at is not None and not math.isnan(span.start_s):
            until_new_s = at.timestamp() - span.start_s
        elif is_driven:
            until_new_s += span.period_s
        reports = [(span.deadline_s, *level) for level in record.batteries(span.number).items()]
        reports += [
            (one.time_s, one.sensor, one.energy_j) for one in record.samples(span.number) if one.energy_j is not None
        ]
        for time_s, name, level_j in sorted(reports, reverse=True):
            yield name, level_j, until_new_s - time_s
