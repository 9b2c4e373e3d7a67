"""`run --check`: trying all that can be tried with nothing moving and no beam on."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from beamcharge.campaign.campaign import Campaign, database_of
from beamcharge.campaign.storage.entries import Sample
from beamcharge.campaign.storage.record import Record
from beamcharge.errors import counted, some_of
from beamcharge.findings import Finding, FindingKind, Severity
from beamcharge.live.control.troubles import trouble_of
from beamcharge.live.devices.hardware import Hardware, Remark
from beamcharge.live.devices.link import Link
from beamcharge.live.devices.mount import Mount
from beamcharge.live.devices.telemetry import TelemetryReader
from beamcharge.live.devices.wiring import Wiring
from beamcharge.live.params import GUARD
from beamcharge.plans.plan import ChargerPlan, Plan
from beamcharge.site.exposure.advice import keep_away_note, why_kept_off
from beamcharge.site.sensors.listed import Sensors
from beamcharge.site.settings.site import Site

_QUICK_EFFORT = 0.02
_LEAST_S = 2.0  # for a factsheet, and for the broker's denials
_MOST_SENSORS_SHOWN = 30
_MOST_FINDINGS = 10
_MISREAD = (FindingKind.UNREADABLE, FindingKind.BAD_ROWS, FindingKind.WRONG_QUANTITY, FindingKind.UNKNOWN_SENSORS)


class Verdict(NamedTuple):
    """What was found of one part. With no fault, `is_sure` tells a success from something that is worth knowing."""

    subject: str
    text: str
    is_fault: bool = False
    is_sure: bool = True


def check(wiring: Wiring, sensors: Sensors, site: Site, hears_sensors: bool, listen_s: float) -> list[Verdict]:
    """Plan a round in a campaign of its own, and listen to the devices and the sensors for at most so long."""
    link, fleet = wiring
    quick = site.replace(round={"effort": _QUICK_EFFORT})
    with tempfile.TemporaryDirectory() as folder, Campaign(Path(folder) / "check.db", quick) as campaign:
        plan = campaign.plan(sensors)
        record = Record(database_of(campaign))
        scene = record.scene(plan)
        telemetry = TelemetryReader(record, site, plan.round)
        for hardware in fleet:
            hardware.use_site(site)
        samples, findings = _listen(wiring, telemetry, set(sensors.ids if hears_sensors else ()), listen_s)
    return [
        _of_the_plan(plan),
        Verdict("people", keep_away_note(scene), is_sure=False),
        *(Verdict(fleet[mount].name, f"it {cause}", is_fault=True) for mount, cause in why_kept_off(scene).items()),
        *(Verdict("broker", text, is_fault=True) for text in link.faults().values()),
        *(verdict for pair in zip(fleet, plan.chargers) for verdict in _of_a_charger(*pair)),
        *_of_the_sensors(plan, samples, findings, hears_sensors),
    ]


def _listen(
    wiring: Wiring, telemetry: TelemetryReader, awaited: set[str], listen_s: float
) -> tuple[list[Sample], list[Finding]]:
    link: Link = wiring.link
    began_s = link.now_s()
    samples: list[Sample] = []
    findings: list[Finding] = []
    while True:
        have_answered = [_has_answered(hardware) for hardware in wiring.fleet]
        link.wait(0.1)
        heard, found = telemetry.read(link.take_messages())
        samples += heard
        findings += [*found, *link.take_findings()]
        awaited -= {sample.sensor for sample in heard}
        waited_s = link.now_s() - began_s
        if waited_s >= max(_LEAST_S, listen_s if awaited or not all(have_answered) else 0):
            return samples, findings


def _has_answered(hardware: Hardware) -> bool:
    robot, transmitter = hardware.robot.status(), hardware.transmitter.status()
    return math.isfinite(robot.age_s) and (transmitter.is_on is not None or robot.age_s > GUARD.stale_s)


def _of_the_plan(plan: Plan) -> Verdict:
    if unreached := [sensor.id for sensor in plan.sensors if sensor.out_of_reach]:
        return Verdict("site", f"no beam outdoes the drain of {some_of(unreached)}; `plan` says why", is_sure=False)
    return Verdict("site", f"a round can be planned for its {counted(len(plan.sensors), 'sensor')}")


def _of_a_charger(hardware: Hardware, planned: ChargerPlan) -> Iterator[Verdict]:
    name = hardware.name
    status = hardware.robot.status()
    if trouble := trouble_of(status, is_out=False, awake_s=math.inf, before=None):
        yield Verdict(name, f"it {trouble.text}", is_fault=True)
    elif status.pose and not isinstance(hardware.robot, Mount):
        where = f"({status.pose.x_m:.2f}, {status.pose.y_m:.2f})"
        off_m = math.dist(status.pose[:2], planned.dock)
        if off_m > GUARD.off_mark_m:
            mend = "bring it there, or set charger.dock; if it is in its dock, its frame is not the site's"
            yield Verdict(name, f"it is at {where}, {off_m:.1f} m from the site's dock: {mend}", is_fault=True)
        else:
            yield Verdict(name, f"it is at {where}, in its dock, and nothing halts it")
    remarks = hardware.remarks()
    transmitter = hardware.transmitter.status()
    if transmitter.is_on:
        remarks.append(Remark("its transmitter says that it is on. `run` would tell it to go off", is_fault=True))
    elif transmitter.is_on is False:
        unproved = ". Its timer is not tried here: the first beam of `run` proves it" * bool(hardware.lease.proof_s)
        yield Verdict(name, f"its transmitter answers, and is off{unproved}")
    elif not trouble and not any(remark.is_fault for remark in remarks):
        remarks.append(
            Remark(f"its transmitter does not say that it is off. {transmitter.failure}".strip(), is_fault=True)
        )
    yield from (Verdict(name, remark.text, remark.is_fault, is_sure=False) for remark in remarks)


def _of_the_sensors(
    plan: Plan, samples: Sequence[Sample], findings: Sequence[Finding], hears_sensors: bool
) -> Iterator[Verdict]:
    if not hears_sensors:
        yield Verdict("sensors", "with no --telemetry, nothing will be learned", is_sure=False)
        return
    latest = {sample.sensor: sample for sample in sorted(samples, key=lambda sample: sample.energy_j is not None)}
    for sensor in [sensor for sensor in plan.sensors if sensor.id in latest][:_MOST_SENSORS_SHOWN]:
        sample = latest[sensor.id]
        meaning = "a power" if sample.energy_j is None else f"a level of {sample.energy_j / sensor.capacity_j:.0%}"
        yield Verdict(sensor.id, f"{sample.quantity} = {sample.value:g} is read as {meaning}")
    unheard = [sensor.id for sensor in plan.sensors if sensor.id not in latest]
    for finding in list(dict.fromkeys(findings))[:_MOST_FINDINGS]:
        # Other devices may share the topics. What they say is at fault only if it might be an unheard sensor's.
        is_fault = finding.severity is not Severity.NOTE or (finding.kind in _MISREAD and bool(unheard))
        yield Verdict("sensors", finding.text, is_fault, is_sure=False)
    if unheard:
        text = f"nothing was read of {some_of(unheard)}: if they report seldom, try a longer --listen"
        yield Verdict("sensors", text, is_sure=False)
