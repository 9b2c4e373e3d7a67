"""The link to a real broker: its topics, and a clock that never steps."""

import math
import queue
import re
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Self

from paho.mqtt.client import topic_matches_sub

from beamcharge.errors import InputError
from beamcharge.files.logs.messages import Message
from beamcharge.findings import Finding, Kind, Severity
from beamcharge.live.broker import Arrival, Broker

_TOPIC_FILTER = re.compile(r"(?:(?:[^/+#\x00]*|\+)/)*(?:[^/+#\x00]*|\+|#)")
_LONGEST_WAIT_S = 0.2  # the devices' timers run only between waits
_MOST_WAITING = 100_000

Handler = Callable[[bytes, float], None]
"""Takes a payload, and the time of its arrival by the link's clock. It raises ValueError if it cannot read it."""


class _Listener(NamedTuple):
    handler: Handler
    takes_retained: bool


class MqttLink:
    """Subscribe first, and then enter it to connect. It connects again by itself whenever the broker comes back."""

    is_simulated = False

    def __init__(self, address: str) -> None:
        self._inbox: queue.Queue[Arrival] = queue.Queue(_MOST_WAITING)
        self._broker = Broker(address, self._inbox)
        self._listeners: dict[str, _Listener] = {}
        self._sensor_topics: list[str] = []
        self._own_topics: set[str] = set()
        self._messages: deque[Message] = deque(maxlen=_MOST_WAITING)
        self._findings: deque[Finding] = deque(maxlen=_MOST_WAITING)
        self._epoch_s = time.time() - time.monotonic()

    def __enter__(self) -> Self:
        self._broker.open([*self._listeners, *self._sensor_topics])
        return self

    def __exit__(self, *_: object) -> None:
        self._broker.close()

    def listen(self, topic: str, handler: Handler, *, takes_retained: bool = False, is_optional: bool = False) -> None:
        """Have one topic's messages passed to a device.

        A retained one is of unknown age, and usually left out. The broker may deny a topic that `is_optional`.
        """
        self._listeners[topic] = _Listener(handler, takes_retained)
        if is_optional:
            self._broker.optional.add(topic)

    def listen_to_sensors(self, topics: str) -> None:
        """Keep the messages that match a filter for `take_messages`."""
        if not _TOPIC_FILTER.fullmatch(topics):
            raise InputError(
                f"{topics!r} is not an MQTT topic: + and # stand for whole levels, and # only for the last"
            )
        self._sensor_topics.append(topics)

    def publish(self, topic: str, payload: str) -> None:
        """Send a message, or drop it if the broker is gone: a stale order must not be delivered after an outage."""
        self._own_topics.add(topic)
        self._broker.publish(topic, payload)

    def start_clock_after(self, time_s: float) -> None:
        """Set the clock ahead if it is before a time that the record already has."""
        self._epoch_s += max(time_s - self.now_s(), 0.0)

    def now_s(self) -> float:
        """Return the Unix time."""
        return self._epoch_s + time.monotonic()

    def host_ahead_s(self) -> float:
        """Return how far this machine's own clock has been set ahead of that."""
        return time.time() - self.now_s()

    def wait(self, wait_s: float) -> None:
        """Wait at most so long for a message, and pass on all that have come."""
        with suppress(queue.Empty):
            self._pass_on(self._inbox.get(timeout=min(max(wait_s, math.ulp(1)), _LONGEST_WAIT_S)))
            for _ in range(self._inbox.qsize()):
                self._pass_on(self._inbox.get_nowait())

    def take_messages(self) -> list[Message]:
        """Return the sensors' messages since the last call."""
        # Another thread may be adding to them.
        return [self._messages.popleft() for _ in range(len(self._messages))]

    def take_findings(self) -> list[Finding]:
        """Return a note for each device's message that could not be read."""
        return [self._findings.popleft() for _ in range(len(self._findings))]

    def faults(self) -> dict[str, str]:
        """Return whether the broker is gone, and what it denies."""
        return self._broker.faults()

    def _pass_on(self, arrival: Arrival) -> None:
        arrived_s = self._epoch_s + arrival.monotonic_s
        if listener := self._listeners.get(arrival.topic):
            if listener.takes_retained or not arrival.is_retained:
                self._hand_over(listener.handler, arrival, arrived_s)
        elif not (arrival.is_retained or arrival.topic in self._own_topics) and any(
            topic_matches_sub(topics, arrival.topic) for topics in self._sensor_topics
        ):
            self._messages.append(Message(arrival.topic, arrival.payload, arrived_s + self.host_ahead_s()))

    def _hand_over(self, handler: Handler, arrival: Arrival, arrived_s: float) -> None:
        try:
            handler(arrival.payload, arrived_s)
        except ValueError:
            text = f"dropped a malformed or huge message on {arrival.topic}"
            self._findings.append(Finding(Kind.UNREADABLE, Severity.NOTE, text, count=1))
