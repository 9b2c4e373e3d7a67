"""The link to a real broker."""

import os
import queue
import re
import secrets
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self
from urllib.parse import urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from beamcharge.errors import InputError
from beamcharge.files.logs.messages import Message

_USUAL_PORTS = {"mqtt": 1883, "mqtts": 8883}
_TOPIC_FILTER = re.compile(r"(?:(?:[^/+#\x00]*|\+)/)*(?:[^/+#\x00]*|\+|#)")
_CONNECT_S = 10.0
_KEEP_ALIVE_S = 10
_LONGEST_WAIT_S = 0.5
_MOST_BYTES = 1_000_000
_MOST_WAITING = 100_000


class MqttLink:
    """Connects at once, and again by itself whenever the broker comes back."""

    is_simulated = False

    def __init__(self, address: str, topics: Sequence[str]) -> None:
        scheme, host, port = _parsed(address)
        for topic in topics:
            if not _TOPIC_FILTER.fullmatch(topic):
                raise InputError(
                    f"{topic!r} is not an MQTT topic: + and # stand for whole levels, and # only for the last"
                )
        self._topics = topics
        self._inbox: queue.Queue[Message] = queue.Queue(_MOST_WAITING)
        self._answered = threading.Event()
        self._refusal = "it did not answer"
        # The system's clock may be stepped in the middle of a round. This one is not.
        self._epoch_s = time.time() - time.monotonic()
        self._client = Client(CallbackAPIVersion.VERSION2, f"beamcharge-{secrets.token_hex(4)}")
        self._client.on_connect = self._on_connect
        self._client.on_message = self._on_message
        self._client.reconnect_delay_set(1, 2)
        if name := os.environ.get("BEAMCHARGE_MQTT_USERNAME"):
            self._client.username_pw_set(name, os.environ.get("BEAMCHARGE_MQTT_PASSWORD"))
        try:
            if scheme == "mqtts":
                authority, certificate, key = (
                    os.environ.get(f"BEAMCHARGE_MQTT_{name}") for name in ("CA", "CERT", "KEY")
                )
                self._client.tls_set(authority, certificate, key)
            self._client.connect(host, port, _KEEP_ALIVE_S)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot connect to the broker at {host}:{port}: {error}") from None
        self._client.loop_start()
        if not (self._answered.wait(_CONNECT_S) and self.is_connected):
            self.close()
            raise InputError(f"cannot connect to the broker at {host}:{port}: {self._refusal}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect."""
        self._client.disconnect()
        self._client.loop_stop()

    @property
    def is_connected(self) -> bool:
        """Whether the broker is there."""
        return self._client.is_connected()

    def now_s(self) -> float:
        """Return the Unix time."""
        return self._epoch_s + time.monotonic()

    def publish(self, topic: str, payload: str) -> None:
        """Send at most once, as VDA 5050 asks: a stale order must not be delivered after an outage."""
        self._client.publish(topic, payload, qos=0)

    def receive(self, wait_s: float) -> list[Message]:
        """Return what has arrived."""
        messages = []
        with suppress(queue.Empty):
            messages.append(self._inbox.get(timeout=min(max(wait_s, 0.001), _LONGEST_WAIT_S)))
            messages += [self._inbox.get_nowait() for _ in range(self._inbox.qsize())]
        return messages

    def _on_connect(self, client: Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._refusal = f"{reason}; check BEAMCHARGE_MQTT_USERNAME and BEAMCHARGE_MQTT_PASSWORD"
        else:
            client.subscribe([(topic, 1) for topic in self._topics])
        self._answered.set()

    def _on_message(self, client: Client, _: Any, message: Any) -> None:
        if message.retain and not message.topic.endswith("/connection"):
            return  # it is of an unknown age
        payload = message.payload if len(message.payload) <= _MOST_BYTES else b""
        with suppress(queue.Full):
            self._inbox.put_nowait(Message(message.topic, payload, self.now_s()))


def _parsed(address: str) -> tuple[str, str, int]:
    """No message repeats the address, which might hold a password."""
    expected = "--broker: expected mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS"
    if "@" in address:
        raise InputError(f"{expected}; put credentials in BEAMCHARGE_MQTT_USERNAME and BEAMCHARGE_MQTT_PASSWORD")
    try:
        parts = urlsplit(address)
        if parts.hostname and parts.scheme in _USUAL_PORTS:
            return parts.scheme, parts.hostname, parts.port or _USUAL_PORTS[parts.scheme]
    except ValueError:
        pass
    raise InputError(expected)
