"""The link to a real broker, and its topics.

The sensors' messages come by a connection of their own. So however many there are, nothing else waits behind them.
"""

import logging
import math
import queue
import re
import time
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import NamedTuple, Self

from beamcharge.campaign.logs.messages import Message
from beamcharge.errors import InputError
from beamcharge.findings import Finding, FindingKind, Severity
from beamcharge.live.devices.broker import Arrival, Broker, Will
from beamcharge.live.devices.link import LONGEST_WAIT_S, ClockAlone
from beamcharge.live.devices.reports import Reports

_TOPIC_FILTER = re.compile(r"(?:(?:[^/+#\x00]*|\+)/)*(?:[^/+#\x00]*|\+|#)")
_TOPIC = re.compile(r"[^+#\x00-\x1f\x7f]{1,500}")
_MOST_WAITING = 10_000
_MOST_BYTES = 1_000_000  # of a sensor's message
_EVICTION_S = 0.2  # a broker ends the old session before it takes the new, so that is seen by then
_LOGGER = logging.getLogger(__name__)

Handler = Callable[[bytes, float], None]
"""Takes a payload, and the time of its arrival by the link's clock. It raises ValueError if it cannot read it."""


def checked_topic(topic: str, flag: str) -> str:
    """Return a topic that may be published to, or raise InputError."""
    if not _TOPIC.fullmatch(topic):
        raise InputError(f"{flag}: {topic!r} is not an MQTT topic: it may not be empty, or have + or # in it")
    return topic


class _Listener(NamedTuple):
    handler: Handler
    of_retained: Handler | None


class MqttLink(ClockAlone):
    """Subscribe first, and then enter it to connect. It connects again by itself whenever the broker comes back.

    Attributes:
        patience_s: how long a broker that cannot be reached is waited for at first.
        takes_retained_reports: whether sensors' messages of unknown age are passed on too.
    """

    def __init__(self, address: str) -> None:
        super().__init__()
        self.patience_s = 0.0
        self.takes_retained_reports = False
        self._inbox: queue.Queue[Arrival] = queue.Queue(_MOST_WAITING)
        self._broker = Broker(address, self._queue)
        self._sensors_broker = Broker(address, self._hear_a_sensor)
        self._listeners: defaultdict[str, list[_Listener]] = defaultdict(list)
        self._settings: list[str] = []
        self._sensor_topics: list[str] = []
        self._has_two_connections = False
        self._own_topics: set[str] = set()
        self._reports = Reports()
        self._findings: deque[Finding] = deque(maxlen=_MOST_WAITING)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._broker.open(list(self._listeners), self.patience_s)
            stack.callback(self._broker.close)
            if self._sensor_topics:
                self._connect_to_the_sensors()
            stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._sensors_broker.close()
        self._broker.close()

    @property
    def is_up(self) -> bool:
        """Whether orders and the hold get through."""
        return self._broker.is_up

    @property
    def num_connections(self) -> int:
        """A count that changes whenever messages may have been missed."""
        return self._broker.num_connections

    @property
    def num_shed(self) -> int:
        """How many of the sensors' messages were dropped, because too many came."""
        return self._reports.num_shed

    def listen(self, topic: str, handler: Handler, *, takes_retained: bool = False, is_optional: bool = False) -> None:
        """Have one topic's messages passed to a device.

        A retained one is of unknown age, and usually left out. The broker may deny a topic that `is_optional`.
        """
        self._listeners[topic].append(_Listener(handler, handler if takes_retained else None))
        if is_optional:
            self.may_be_denied(topic)

    def may_be_denied(self, topic: str) -> None:
        """Note that it is no fault if the broker denies a topic."""
        self._broker.optional.add(topic)

    def listen_to_a_setting(self, topic: str, of_new: Handler, of_retained: Handler) -> None:
        """Have new and retained messages handled apart, and at once, in the connection's own thread.

        A run starts even if the topic is denied, with an alarm.
        """
        self._listeners[topic].append(_Listener(of_new, of_retained))
        self._settings.append(topic)
        self._broker.dispensable.add(topic)

    def leave_will(self, topic: str, payload: str) -> None:
        """Have a message retained when the link ends, in whatever way."""
        self._own_topics.add(topic)
        self._broker.will = Will(topic, payload)

    def retain(self, topic: str, payload: str) -> None:
        """Have the broker keep a message. An empty one removes what it keeps."""
        self._own_topics.add(topic)
        self._broker.retain(topic, payload)

    def recall(self, topic: str) -> None:
        """Have the broker send again what it retains on a topic."""
        self._broker.recall(topic)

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

    def wait(self, wait_s: float) -> None:
        """Wait at most so long for a message, and pass on all that have come."""
        with suppress(queue.Empty):
            self._pass_on(self._inbox.get(timeout=min(max(wait_s, math.ulp(1)), LONGEST_WAIT_S)))
            for _ in range(self._inbox.qsize()):
                self._pass_on(self._inbox.get_nowait())

    def take_messages(self) -> list[Message]:
        """Return the sensors' messages since the last call."""
        return self._reports.take()

    def take_findings(self) -> list[Finding]:
        """Return a note for each device's message that could not be read."""
        return [self._findings.popleft() for _ in range(len(self._findings))]

    def faults(self) -> dict[str, str]:
        """Return whether the broker is gone, and what it denies."""
        return (self._sensors_broker.faults() if self._has_two_connections else {}) | self._broker.faults()

    def _connect_to_the_sensors(self) -> None:
        """Some brokers give a user one session, and end the first for a second. Then one must serve for all."""
        num_connections = self.num_connections
        self._sensors_broker.open(self._sensor_topics, self.patience_s)
        time.sleep(_EVICTION_S)
        self._has_two_connections = self.is_up and self.num_connections == num_connections
        if not self._has_two_connections:
            _LOGGER.warning("the broker allows only one connection, so a flood of sensors' messages could delay a hold")
            self._sensors_broker.close()
            self._broker.reopen([*self._listeners, *self._sensor_topics])

    def _queue(self, arrival: Arrival) -> None:
        if arrival.topic in self._settings:
            self._pass_on(arrival)
        elif arrival.topic in self._listeners:
            with suppress(queue.Full):  # what a device has said is asked for again
                self._inbox.put_nowait(arrival)
        else:
            self._hear_a_sensor(arrival)

    def _hear_a_sensor(self, arrival: Arrival) -> None:
        is_ours = arrival.topic in self._own_topics or arrival.topic in self._listeners
        if not is_ours and (self.takes_retained_reports or not arrival.is_retained):
            payload = arrival.payload if len(arrival.payload) <= _MOST_BYTES else b""
            arrived_s = self._epoch_s + arrival.monotonic_s + self.host_ahead_s()
            self._reports.add(Message(arrival.topic, payload, arrived_s), arrival.monotonic_s)

    def _pass_on(self, arrival: Arrival) -> None:
        for listener in self._listeners.get(arrival.topic, ()):
            if handler := listener.of_retained if arrival.is_retained else listener.handler:
                self._hand_over(handler, arrival, self._epoch_s + arrival.monotonic_s)

    def _hand_over(self, handler: Handler, arrival: Arrival, arrived_s: float) -> None:
        try:
            handler(arrival.payload, arrived_s)
        except ValueError:
            text = f"dropped a malformed or huge message on {arrival.topic}"
            self._findings.append(Finding(FindingKind.UNREADABLE, Severity.NOTE, text, count=1))
