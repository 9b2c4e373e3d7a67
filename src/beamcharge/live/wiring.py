"""Putting a run's link and chargers together, from what the command was given."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from beamcharge.campaign.campaign import Campaign
from beamcharge.live.hardware import ACTION_LEASE, Hardware
from beamcharge.live.link import Link
from beamcharge.live.mqtt import MqttLink
from beamcharge.live.simulated.site import Faults, simulated_site
from beamcharge.live.vda5050.devices import BeamAction, VdaRobot
from beamcharge.live.vda5050.messages import Channel
from beamcharge.live.vda5050.vehicle import Vehicle
from beamcharge.site.sensors import Sensors


class Wiring(NamedTuple):
    """All that a run works through."""

    link: Link
    fleet: Sequence[Hardware]


@contextmanager
def on_a_broker(address: str, channels: Sequence[Channel], telemetry: str | None) -> Iterator[Wiring]:
    """Connect to a broker, for vehicles with a `beam` action and for the sensors' topics."""
    link = MqttLink(address)
    vehicles = [Vehicle(channel, link) for channel in channels]
    if telemetry:
        link.listen_to_sensors(telemetry)
    with link:
        yield Wiring(link, [_charger_of(vehicle) for vehicle in vehicles])


def _charger_of(vehicle: Vehicle) -> Hardware:
    return Hardware(vehicle.channel.name, VdaRobot(vehicle), BeamAction(vehicle), ACTION_LEASE, vehicle.use_site)


def simulated(campaign: Campaign, sensors: Sensors, seed: int) -> Wiring:
    """Return a simulated site with nothing wrong."""
    site = simulated_site(campaign, sensors, seed, Faults())
    return Wiring(site, site.fleet())
