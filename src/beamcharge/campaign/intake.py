"""Checking a readings file against a campaign's rounds, and adding it to the record."""

from dataclasses import dataclass

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.campaign.database import Database
from beamcharge.errors import InputError, suggestion
from beamcharge.files.exports import FORMULA_STARTS
from beamcharge.files.table import Table
from beamcharge.planning.plan import content_of
from beamcharge.site import geography
from beamcharge.site.sensors import or_default

_POWERS = ("received_dbm", "received_w", "harvested_w")  # of several in one row, the first is kept
_GAUGE_SLACK = 1.02  # a full battery may read a little high


@dataclass(frozen=True)
class Observation:
    """What `Campaign.observe` did: the readings that were new, those that it had already, and remarks."""

    num_new: int
    num_repeated: int
    notes: tuple[str, ...]


def take_in(database: Database, table: Table) -> Observation:
    """Add a table's readings. The caller holds the transaction, so an error leaves nothing behind."""
    latest = database.latest_round()
    if not latest:
        raise InputError(f"{database.path}: no round has been planned yet, so there is nothing to observe")
    rounds = or_default(table.column("round"), latest).astype(int)
    table.refuse(rounds > latest, "round", f"this round has not been planned; the latest is {latest}")
    powers = np.column_stack([table.column(key) for key in _POWERS])
    has_power = np.isfinite(powers).sum(axis=1) > 0
    xy = _places(database, table, has_power)
    readings, batteries = [], []
    for number in np.unique(rounds).tolist():
        rows = np.flatnonzero(rounds == number)
        found = _check_round(database, table, number, rows, xy, powers)
        readings += found[0]
        batteries += found[1]
    if blank := int((~has_power & np.isnan(table.column("battery_j")) & np.isnan(table.column("battery_pct"))).sum()):
        table.grid.notes.append(f"{blank} row(s) with no value were taken as missing readings")
    total = len(readings) + len(batteries)
    if (
        np.isnan(table.column("round")).all()
        and total
        and (earlier := _round_that_has(database, readings, batteries, latest))
    ):
        table.grid.notes.append(
            f"round {earlier} has all these readings; if they are round {latest}'s, add a column 'round'"
        )
        return Observation(0, total, table.notes())
    num_new = 0
    for number in np.unique(rounds).tolist():
        added = database.insert_new("readings", [row for row in readings if row[0] == number])
        for row in batteries:
            if row[0] == number and not database.rows(
                "SELECT 1 FROM batteries WHERE (round, sensor, battery_j) = (?, ?, ?)", *row
            ):
                database.rows("INSERT OR REPLACE INTO batteries VALUES (?, ?, ?)", *row)
                added += 1
        if added:
            database.rows("DELETE FROM lessons WHERE round >= ?", number)
        num_new += added
    return Observation(num_new, total - num_new, table.notes())


def _places(database: Database, table: Table, has_power: Bools) -> Floats:
    xy, degrees = table.place(has_power)
    if degrees and has_power.any():
        origin = database.setting("origin")
        if origin is None:
            raise InputError(f"{table.name}: this campaign's sensors are in metres, so its readings need x_m and y_m")
        xy[has_power] = geography.to_metres(xy[has_power], origin)
    return np.round(xy, 4)


def _check_round(
    database: Database, table: Table, number: int, rows: Ints, xy: Floats, powers: Floats
) -> tuple[list[tuple], list[tuple]]:
    plan = content_of(database.plan(number))
    capacity_j = {sensor["id"]: sensor["capacity_j"] for sensor in plan["sensors"]}
    num_words, num_chargers = len(plan["chargers"][0]["codebook"]), len(plan["chargers"])
    words, chargers, samples, joules, percent = (
        table.column(key) for key in ("code_word", "charger", "samples", "battery_j", "battery_pct")
    )
    readings, levels = [], dict[str, float]()
    for row in rows.tolist():
        sensor = table.texts["sensor"][row]
        if sensor not in capacity_j and sensor.startswith("'") and sensor[1:].startswith(FORMULA_STARTS):
            sensor = sensor[1:]
        if sensor not in capacity_j:
            raise table.error(
                row, "sensor", f"unknown sensor {sensor!r}: it is not in round {number}{suggestion(sensor, capacity_j)}"
            )
        for quantity, value in zip(_POWERS, powers[row].tolist()):
            if value == value:
                word = 0 if num_words == 1 and np.isnan(words[row]) else words[row]
                if not word < num_words:
                    raise table.error(row, "code_word", f"expected a code word from 0 to {num_words - 1}")
                if chargers[row] >= num_chargers:
                    raise table.error(row, "charger", f"expected a charger from 0 to {num_chargers - 1}")
                charger, count = (int(given) if given == given else 0 for given in (chargers[row], samples[row]))
                readings.append((number, sensor, *xy[row].tolist(), int(word), charger, quantity, value, count))
                break
        level_j = float(joules[row] if joules[row] == joules[row] else percent[row] / 100 * capacity_j[sensor])
        if level_j > _GAUGE_SLACK * capacity_j[sensor]:
            raise table.error(
                row, "battery_j", f"{level_j:g} J is above the sensor's capacity of {capacity_j[sensor]:g} J"
            )
        if level_j == level_j and levels.setdefault(sensor, level_j) != level_j:
            raise table.error(
                row, "battery_j", f"a second level for sensor {sensor!r}; give only the one after the round"
            )
    return readings, [(number, sensor, level_j) for sensor, level_j in levels.items()]


def _round_that_has(database: Database, readings: list[tuple], batteries: list[tuple], latest: int) -> int | None:
    """Return an earlier round that holds every one of these rows: then the file is an old one, given again."""
    reading = "readings WHERE (round, sensor, x_m, y_m, code_word, charger, quantity, value) = (?, ?, ?, ?, ?, ?, ?, ?)"
    battery = "batteries WHERE (round, sensor, battery_j) = (?, ?, ?)"
    wanted = [(reading, row[1:-1]) for row in readings] + [(battery, row[1:]) for row in batteries]
    for number in range(latest - 1, 0, -1):
        if all(database.rows(f"SELECT 1 FROM {where}", number, *values) for where, values in wanted):
            return number
    return None
