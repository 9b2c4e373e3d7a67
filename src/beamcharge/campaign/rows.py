"""From a log's table to rows of the record."""

from collections import Counter
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np

from beamcharge.arrays import Bools, Floats, Ints
from beamcharge.campaign.entries import Battery, PlayedBeam, Reading, Rows, Sample
from beamcharge.campaign.record import Record
from beamcharge.errors import InputError, counted, some_of, suggestion
from beamcharge.files.logs import is_of_a_robot
from beamcharge.files.tables.kinds import LEVELS, POWERS
from beamcharge.files.tables.moments import read_moments
from beamcharge.files.tables.table import Table
from beamcharge.rounds.plan import Plan, sensor_column
from beamcharge.site import geography
from beamcharge.site.capacitors import Capacitors
from beamcharge.site.sensors import GAUGE_SLACK, or_default
from beamcharge.site.settings import Site

_MOST_DBM = 100.0
_SAME_SPOT_M = 0.05
_VOLTAGE_SLACK = 1.25  # a store may be overcharged somewhat before its limiter acts


def rows_of(table: Table, record: Record, site: Site, number: int, zone: tzinfo | None) -> Rows:
    """Check a table and return its rows. Those that name no round are of round `number`."""
    rounds = or_default(table.column("round"), number).astype(int)
    latest = record.latest_round
    table.refuse(rounds > latest, "round", f"this round has not been planned; the latest is {latest}")
    times_s = np.full(len(table), np.nan)
    is_unix = False
    if "time" in table.texts:
        times_s, is_unix = read_moments(table, zone)
    reader = _Reader(table, record, site, rounds, times_s, is_unix)
    if is_of_a_robot(table.headers):
        return Rows([], [], [], reader.beams())
    rows = Rows([], [], [], [])
    for each in np.unique(rounds).tolist():
        reader.add_round(each, rows)
    reader.account_for_the_rest(rows)
    return rows


@dataclass
class _Reader:
    """Arrays are [row]."""

    table: Table
    record: Record
    site: Site
    rounds: Ints
    times_s: Floats
    is_unix: bool

    def __post_init__(self) -> None:
        self._strangers: dict[str, int] = {}
        self._num_blank = 0
        self._copies: Counter[Any] = Counter()

    def beams(self) -> list[PlayedBeam]:
        """A row holds for its duration, or until that robot's next row. Rows in a row that agree make one beam."""
        table = self.table
        plan = self.record.plan(int(self.rounds.max()))
        is_on = table.column("code_word") >= 0
        table.refuse(np.isnan(self.times_s), "time", "the time is missing")
        xy = self._places(is_on)
        words, chargers = self._words_and_chargers(plan, is_on)
        order = np.lexsort((self.times_s, chargers, self.rounds))
        gaps_s = np.diff(self.times_s[order], append=np.nan)
        gaps_s[(np.diff(chargers[order], append=-1) != 0) | (np.diff(self.rounds[order], append=0) != 0)] = np.nan
        usual_s = float(np.nanmedian(gaps_s)) if np.isfinite(gaps_s).any() else plan.site.round.slot_s
        durations_s = or_default(table.column("duration_s")[order], or_default(gaps_s, usual_s))
        headings = _or_none(table.column("heading_rad"))
        beams: list[PlayedBeam] = []
        for row, duration_s in zip(order.tolist(), durations_s.tolist()):
            if not is_on[row] or duration_s <= 0:
                continue
            number = None if self.is_unix else int(self.rounds[row])
            x_m, y_m = xy[row].tolist()
            start_s = float(self.times_s[row])
            beam = PlayedBeam(number, int(chargers[row]), start_s, duration_s, x_m, y_m, headings[row], int(words[row]))
            if beams and _continues(beams[-1], beam):
                beams[-1] = beams[-1]._replace(duration_s=beam.time_s + duration_s - beams[-1].time_s)
            else:
                beams.append(beam)
        return beams

    def add_round(self, number: int, rows: Rows) -> None:
        """Add the sensors' rows of one round."""
        table = self.table
        plan = self.record.plan(number)
        index_of = {sensor.id: index for index, sensor in enumerate(plan.sensors)}
        sensor = np.array([index_of.get(name, -1) for name in table.texts["sensor"]])
        is_of_round = self.rounds == number
        for row in np.flatnonzero(is_of_round & (sensor < 0)).tolist():
            self._strangers.setdefault(table.texts["sensor"][row], row)
        is_own = is_of_round & (sensor >= 0)
        has_power = self._add_powers(plan, is_own, rows)
        has_level = self._add_levels(plan, is_own, sensor, rows)
        self._num_blank += int((is_own & ~has_power & ~has_level).sum())

    def account_for_the_rest(self, rows: Rows) -> None:
        """Note the rows that gave nothing. A file of only strangers is an error."""
        table = self.table
        known = [sensor.id for sensor in self.record.plan(int(self.rounds.max())).sensors]
        if self._strangers:
            name, row = next(iter(self._strangers.items()))
            if not rows.size and not self._num_blank:
                cause = f"unknown sensor {name!r}, and no row is of a sensor of round {self.rounds[row]}"
                raise table.error(row, "sensor", cause + suggestion(name, known))
            listed = some_of(repr(stranger[:40]) for stranger in self._strangers)
            table.grid.notes.append(f"skipped the rows of unknown sensors: {listed}{suggestion(name, known)}")
        if self._num_blank:
            table.grid.notes.append(f"{counted(self._num_blank, 'row')} with no value taken as missing readings")

    def _add_powers(self, plan: Plan, is_own: Bools, rows: Rows) -> Bools:
        table = self.table
        quantity, values = _first_given(table, POWERS)
        has_power = is_own & ~np.isnan(values)
        too_high = f"out of range: no sensor receives over {_MOST_DBM:g} dBm; are the minus signs missing?"
        table.refuse(has_power & (table.column("received_dbm") > _MOST_DBM), "received_dbm", too_high)
        names_its_beam = "code_word" in table.numbers or plan.site.charger.num_code_words == 1
        has_pose = names_its_beam and ({"x", "y"} <= table.numbers.keys() or {"lon", "lat"} <= table.numbers.keys())
        if "time" in table.texts and not has_pose:
            self._add_samples(has_power, quantity, values, np.full((2, len(table)), np.nan), rows)
            return has_power
        xy = self._places(has_power)
        words, chargers = self._words_and_chargers(plan, has_power)
        headings = _or_none(table.column("heading_rad"))
        times_s = _or_none(self.times_s)
        samples = or_default(table.column("samples"), np.isfinite(self.times_s) * 1.0)  # a timed row is one packet
        for row in np.flatnonzero(has_power).tolist():
            beam = (*xy[row].tolist(), headings[row], int(words[row]), int(chargers[row]))
            told = (plan.round, table.texts["sensor"][row], *beam, quantity[row], float(values[row]), times_s[row])
            rows.readings.append(Reading._make((*told, self._copies[told], int(samples[row]))))
            self._copies[told] += 1
        return has_power

    def _add_levels(self, plan: Plan, is_own: Bools, sensor: Ints, rows: Rows) -> Bools:
        table = self.table
        quantity, values = _first_given(table, LEVELS)
        has_level = is_own & ~np.isnan(values)
        capacity_j = sensor_column(plan, "capacity_j")[sensor]
        is_volts = has_level & (quantity == "voltage_v")
        joules_per_unit = np.where(quantity == "battery_pct", capacity_j / 100, 1.0)
        energy_j = values * joules_per_unit
        if is_volts.any():
            capacitors = self._capacitors(plan, sensor, is_volts, values)
            energy_j = np.where(is_volts, np.minimum(capacitors.energy_j(values), capacity_j), energy_j)
            joules_per_unit = np.where(is_volts, capacitors.capacitance_f * values, joules_per_unit)
        for row in np.flatnonzero(has_level & (energy_j > GAUGE_SLACK * capacity_j))[:1]:
            cause = f"{energy_j[row]:g} J is above the sensor's capacity of {capacity_j[row]:g} J"
            raise table.error(row, "battery_j", cause)
        # In a log every level must have a time. Beside readings by beam, one without is the level at the deadline.
        is_log = "time" in table.texts and not rows.readings
        is_timed = np.isfinite(self.times_s) | is_log
        self._add_samples(has_level & is_timed, quantity, values, np.array([energy_j, joules_per_unit]), rows)
        levels_j: dict[str, float] = {}
        for row in np.flatnonzero(has_level & ~is_timed).tolist():
            name = table.texts["sensor"][row]
            if levels_j.setdefault(name, float(energy_j[row])) != energy_j[row]:
                cause = f"a second level for sensor {name!r}; give only the one after the round, or add a column 'time'"
                raise table.error(row, quantity[row], cause)
        rows.batteries.extend(Battery(plan.round, *level) for level in levels_j.items())
        return has_level

    def _capacitors(self, plan: Plan, sensor: Ints, is_volts: Bools, voltage_v: Floats) -> Capacitors:
        usual = tuple(getattr(self.site.sensors, name) for name in Capacitors._fields)
        capacitors = Capacitors(*np.array([each.capacitor or usual for each in plan.sensors], float).T).of_sensors(
            sensor
        )
        needs = "to turn volts into joules, give capacitance_f, full_v and empty_v under [sensors] in the site"
        self.table.refuse(is_volts & ~capacitors.is_known, "voltage_v", f"{needs}, and plan again")
        for row in np.flatnonzero(is_volts & (voltage_v > _VOLTAGE_SLACK * capacitors.full_v))[:1]:
            cause = f"{voltage_v[row]:g} V is far above full_v = {capacitors.full_v[row]:g}"
            raise self.table.error(row, "voltage_v", f"{cause}; if these are millivolts, name the column voltage_mv")
        return capacitors

    def _add_samples(self, chosen: Bools, quantity: np.ndarray, values: Floats, joules: Floats, rows: Rows) -> None:
        self.table.refuse(chosen & np.isnan(self.times_s), "time", "the time is missing")
        at = np.flatnonzero(chosen)
        names = self.table.texts["sensor"]
        rounds = [None] * len(at) if self.is_unix else self.rounds[at].tolist()
        told = (self.times_s[at].tolist(), quantity[at].tolist(), values[at].tolist(), *map(_or_none, joules[:, at]))
        rows.samples.extend(map(Sample._make, zip(rounds, (names[row] for row in at.tolist()), *told)))

    def _places(self, needed: Bools) -> Floats:
        xy, is_in_degrees = self.table.place(needed)
        if is_in_degrees and needed.any():
            origin = self.record.database.setting("origin")
            if origin is None:
                raise InputError(f"{self.table.name}: this campaign's sensors are in metres, so it needs x_m and y_m")
            xy[needed] = geography.to_metres(xy[needed], origin)
        return np.round(xy, 4)

    def _words_and_chargers(self, plan: Plan, needed: Bools) -> tuple[Floats, Floats]:
        table = self.table
        num_words = plan.site.charger.num_code_words
        words = or_default(table.column("code_word"), 0 if num_words == 1 else np.nan)
        cause = f"expected a code word from 0 to {num_words - 1}"
        if needed.any() and words[needed].max() == num_words:
            cause += "; do they count from 1?"
        table.refuse(needed & ~((words >= 0) & (words < num_words)), "code_word", cause)
        chargers = or_default(table.column("charger"), 0)
        table.refuse(
            chargers >= len(plan.chargers), "charger", f"expected a charger from 0 to {len(plan.chargers) - 1}"
        )
        return words, chargers


def _first_given(table: Table, keys: tuple[str, ...]) -> tuple[np.ndarray, Floats]:
    """Return each row's first value among these columns, and the column's key."""
    values = np.column_stack([table.column(key) for key in keys])
    first = np.isfinite(values).argmax(axis=1)
    return np.array(keys, object)[first], values[np.arange(len(values)), first]


def _or_none(values: Floats) -> list[Any]:
    boxed = values.astype(object)
    boxed[np.isnan(values)] = None
    return boxed.tolist()


def _continues(before: PlayedBeam, after: PlayedBeam) -> bool:
    is_alike = (before.round, before.charger, before.code_word) == (after.round, after.charger, after.code_word)
    has_stayed = np.hypot(before.x_m - after.x_m, before.y_m - after.y_m) < _SAME_SPOT_M
    return bool(is_alike and has_stayed and abs(before.time_s + before.duration_s - after.time_s) < 1e-3)
