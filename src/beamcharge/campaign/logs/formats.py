"""Logs that are no plain table: JSON messages, SenML, InfluxDB's line protocol, and an MQTT client's output."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from beamcharge.campaign.logs.roster import Roster
from beamcharge.errors import InputError
from beamcharge.files.tables.cells import Exact, Grid, looks_numeric
from beamcharge.files.tables.records import from_json, from_object
from beamcharge.files.text import parse_json, parse_json_lines, starts_like_json

Entry = Mapping[str, Any]
"""The fields of one row."""

_LINES_GLANCED_AT = 5
_TEXT = r"(?:[^ ,=\\]|\\.)++"
_FIELD = rf'{_TEXT}=(?:"(?:[^"\\]|\\.)*+"|{_TEXT})'
_POINT = re.compile(rf"(?P<name>{_TEXT})(?P<tags>(?:,{_FIELD})*+) (?P<fields>{_FIELD}(?:,{_FIELD})*+) (?P<time>\d+)")
_SENML_ABSOLUTE_FROM_S = 2**28  # RFC 8428: a smaller time counts from now
_SENML_UNITS = {"%EL": "%", "/100": "%"}  # a battery's level, and a percentage


def parse_log_text(text: str, roster: Roster) -> Grid | None:
    """Return the table in a text of one of these formats; None if it is of none."""
    top = [line.strip() for line in text[:20_000].split("\n") if line.strip()[:1] not in ("", "#")][:_LINES_GLANCED_AT]
    if len(top) > 1 and 2 * sum(_is_a_whole_message(line) for line in top) >= len(top):
        return _grid_of_lines(parse_json_lines(text, Exact), roster)
    if starts_like_json(text):
        return grid_of_json(parse_json(text, Exact), roster)
    if top and 2 * sum(_POINT.fullmatch(line) is not None for line in top) > len(top):
        return _grid_of_lines(_points(text), roster)
    return None


def grid_of_json(value: Any, roster: Roster) -> Grid:
    """Return the table in one message, a list of them, or any other form that JSON tables take."""
    is_records = isinstance(value, list) and all(isinstance(each, Mapping) for each in value)
    if is_records:
        return from_object(list(entries_of(value, roster)), roster.schema)
    if isinstance(value, dict) and isinstance(value.get("feeds"), list):  # ThingSpeak
        return grid_of_json(value["feeds"], roster)
    return from_json(value, roster.schema)


def entries_of(value: Any, roster: Roster, now_s: float | None = None) -> Iterator[Entry]:
    """Yield the rows in one message, or a list of them. `now_s` is when it arrived, if that is known."""
    records = value if isinstance(value, list) else [value]
    if not all(isinstance(record, Mapping) for record in records):
        raise InputError("expected a JSON object with the fields of a log")
    if any("v" in record and ("n" in record or "bn" in record) for record in records[:_LINES_GLANCED_AT]):
        yield from _resolved_senml(records, now_s)
        return
    for record in records:
        if "topic" in record and "payload" in record:  # as `mosquitto_sub -F %J` prints a message
            envelope = {"tst": record["tst"]} if "tst" in record else {}
            yield from (envelope | dict(each) for each in _of_payload(str(record["topic"]), record["payload"], roster))
        else:
            yield record["result"] if isinstance(record.get("result"), Mapping) else record  # The Things Stack's store


def entries_on_topic(topic: str, text: str, roster: Roster, now_s: float | None = None) -> Iterator[Entry]:
    """Yield the rows in an MQTT message."""
    text = text.strip()
    if point := _POINT.fullmatch(text):
        return _of_payload(topic, _point(point), roster)
    return _of_payload(topic, parse_json(text, Exact) if text[:1] in "[{" else text, roster, now_s)


def _of_payload(topic: str, payload: Any, roster: Roster, now_s: float | None = None) -> Iterator[Entry]:
    if isinstance(payload, list | Mapping):
        for entry in entries_of(payload, roster, now_s):
            yield {"topic": topic, **entry}
        return
    # A bare value is named by its topic, as in ESPHome's pump/sensor/battery_voltage/state.
    name = topic.removesuffix("/state").rpartition("/")[2]
    for sensor, rest in roster.in_label(name)[:1]:
        yield {"sensor": sensor, rest or "value": payload}
        return
    yield {"topic": topic, name: payload}


def _resolved_senml(records: Iterable[Entry], now_s: float | None) -> Iterator[Entry]:
    """A base field holds for all later records of its pack. A name is the base name and the name, joined."""
    base: dict[str, Any] = {}
    for record in records:
        base |= {key: record[key] for key in ("bn", "bt", "bu", "bv") if key in record}
        if "v" not in record:
            continue
        try:
            value: Any = repr(float(base.get("bv", 0)) + float(record["v"]))
            time_s: Any = float(base.get("bt", 0)) + float(record.get("t", 0))
        except (TypeError, ValueError):
            value, time_s = str(record["v"]), 0.0
        if time_s < _SENML_ABSOLUTE_FROM_S:
            time_s = None if now_s is None else now_s + time_s
        unit = str(record.get("u", base.get("bu", "")))
        state = Exact(f"{value} {_SENML_UNITS.get(unit, unit)}".strip())
        yield {"time": time_s, "entity_id": f"{base.get('bn', '')} {record.get('n', '')}".strip(), "state": state}


def _is_a_whole_message(line: str) -> bool:
    return line.startswith(('{"', '{ "', "[{")) and line.endswith(("}", "]"))


def _points(text: str) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.startswith("#"):
            point = _POINT.fullmatch(line.strip())
            yield number, _point(point) if point else ValueError("not a whole point of the line protocol")


def _point(point: re.Match[str]) -> dict[str, Any]:
    entry: dict[str, Any] = {"time": Exact(point["time"])}
    for pair in re.findall(_FIELD, f"{point['tags']},{point['fields']}"):
        name, value = (re.sub(r"\\(.)", r"\1", part) for part in re.split(r"(?<!\\)=", pair, maxsplit=1))
        number = re.sub(r"(?<=\d)[iu]$", "", value)  # the marks of whole numbers
        entry[name] = Exact(number) if looks_numeric(number) else value.strip('"')
    return entry


def _grid_of_lines(values: Iterable[tuple[int, Any]], roster: Roster) -> Grid:
    """Each line has a message, or the error that reading it raised. One that is broken spoils no other."""
    entries: list[Entry] = []
    numbers = []
    broken = {}
    for number, value in values:
        try:
            if isinstance(value, Exception):
                raise InputError(f"it is cut short or garbled ({getattr(value, 'msg', value)})")
            own = list(entries_of(value, roster))
        except InputError as error:
            broken[number] = str(error)
            continue
        entries += own
        numbers += [number] * len(own)
    grid = from_object(entries, roster.schema)
    grid.numbers = numbers
    grid.place = "line"
    grid.broken = broken
    return grid
