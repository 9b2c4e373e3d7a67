"""A user's own robot or transmitter, named as module:Class. One that raises an error counts as out of reach."""

import logging
import math
from collections.abc import Callable
from typing import Any

from beamcharge.errors import InputError, OutsideError
from beamcharge.live.devices.hardware import Beam, Progress, Robot, RobotStatus, Transmitter, TransmitterStatus, Trip
from beamcharge.simulation.sweeps.plugins import Plugin, PluginKind

_ROBOTS = PluginKind("robot", Robot, "the methods status(), go(trip), stop() and rest()", {}, arguments=())
_TRANSMITTERS = PluginKind(
    "transmitter", Transmitter, "the methods status(), switch_on(beam) and switch_off()", {}, arguments=()
)

_LOGGER = logging.getLogger(__name__)


class _Own:
    """Calls the user's object. `failure` is the latest error, in words."""

    def __init__(self, kind: PluginKind, spec: str) -> None:
        plugin = Plugin.parsed(kind, spec)
        self.name = plugin.name
        self.failure = ""
        try:
            self._device = plugin.built()
        except InputError:
            raise
        except Exception as error:
            raise OutsideError(f"{kind.noun} {self.name!r} could not start: {error!r}") from None

    def _tried(self, method: Callable[..., Any], *arguments: Any, returns: type = object) -> Any:
        try:
            result = method(*arguments)
            if not isinstance(result, returns):
                raise TypeError(f"it must return a {returns.__name__}")
        except Exception as error:
            failure = f"{self.name}.{method.__name__} raised {error!r}"
            if failure != self.failure:
                _LOGGER.error("%s", failure)
            self.failure = failure
            return None
        return result


class OwnRobot(_Own):
    """A `Robot` of the user's."""

    def __init__(self, spec: str) -> None:
        super().__init__(_ROBOTS, spec)

    def status(self) -> RobotStatus:
        """Return what it says."""
        said: RobotStatus | None = self._tried(self._device.status, returns=RobotStatus)
        return said or RobotStatus(None, Progress.WAITING, age_s=math.inf, detail=self.failure)

    def go(self, trip: Trip) -> None:
        """Set out."""
        self._tried(self._device.go, trip)

    def stop(self) -> None:
        """Come to rest."""
        self._tried(self._device.stop)

    def rest(self) -> None:
        """Note that it is in its dock."""
        self._tried(self._device.rest)


class OwnTransmitter(_Own):
    """A `Transmitter` of the user's."""

    def __init__(self, spec: str) -> None:
        super().__init__(_TRANSMITTERS, spec)

    def status(self) -> TransmitterStatus:
        """Return what it says."""
        said: TransmitterStatus | None = self._tried(self._device.status, returns=TransmitterStatus)
        return said or TransmitterStatus(None, failure=self.failure)

    def switch_on(self, beam: Beam) -> None:
        """Play a beam."""
        self._tried(self._device.switch_on, beam)

    def switch_off(self) -> None:
        """End any beam."""
        self._tried(self._device.switch_off)
