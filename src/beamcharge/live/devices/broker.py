"""The connection to an MQTT broker: making it, keeping it, and saying exactly why it is refused.

Each connection is a new client, so that nothing that was queued before an outage is sent after it. MQTT 5 is tried
first, because only there does a broker say that it has denied a message.
"""

import logging
import os
import secrets
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from paho.mqtt.client import MQTT_LOG_ERR, Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from beamcharge.errors import InputError, OutsideError

_USUAL_PORTS = {"mqtt": 1883, "mqtts": 8883}
_CONNECT_S = 10.0
_RETRY_S = 0.5
_KEEP_ALIVE_S = 10
_EXPIRY_S = 3  # for a device that has the broker keep its messages while it is away
_MOST_BYTES = 20_000_000  # Zigbee2MQTT lists a large network in several megabytes
_CREDENTIALS = "BEAMCHARGE_MQTT_USERNAME and BEAMCHARGE_MQTT_PASSWORD"
_OWN_CERTIFICATE = "if it wants a certificate of ours, name the files in BEAMCHARGE_MQTT_CERT and BEAMCHARGE_MQTT_KEY"
_UNSUPPORTED_VERSION = 132  # MQTT's reason codes
_NOT_AUTHORISED = 135

_LOGGER = logging.getLogger(__name__)


class Arrival(NamedTuple):
    """A message, and when it came by `time.monotonic`. One that is too large has an empty payload."""

    topic: str
    payload: bytes
    is_retained: bool
    monotonic_s: float


class Will(NamedTuple):
    """What the broker is to publish, retained, if we vanish."""

    topic: str
    payload: str


class Broker:
    """Passes what arrives to `deliver`, in a thread of its own.

    Attributes:
        optional: topics that the broker may deny with no fault.
        dispensable: topics whose denial is a fault, but no reason not to start.
        num_connections: how many have been made.
        will: set it before `open`. It is published at `close` too.
    """

    def __init__(self, address: str, deliver: Callable[[Arrival], None]) -> None:
        scheme, self._host, self._port = _parsed(address)
        self._tls = _tls_context() if scheme == "mqtts" else None
        self.optional: set[str] = set()
        self.dispensable: set[str] = set()
        self.num_connections = 0
        self.will: Will | None = None
        self._deliver = deliver
        self._topics: Sequence[str] = ()
        self._retained: dict[str, str] = {}
        # One name for all connections, so that a new one replaces the last, whose will cannot then come late.
        self._name = f"beamcharge-{secrets.token_hex(4)}"
        self._connection: _Connection | None = None
        self._is_closed = threading.Event()
        self._keeper = threading.Thread(target=self._keep_connected, name="broker", daemon=True)

    @property
    def is_up(self) -> bool:
        """Whether messages get through."""
        return self._connection is not None and self._connection.is_up

    def open(self, topics: Sequence[str], patience_s: float = 0.0) -> None:
        """Connect and subscribe, or say why not. A broker that cannot be reached is waited for so long."""
        self._topics = topics
        where = f"the broker at {self._host}:{self._port}"
        gives_up_at = time.monotonic() + patience_s
        connection = self._connect()
        if connection.may_come_up and patience_s:
            _LOGGER.warning("cannot reach %s yet (%s); waiting up to %.0f s", where, connection.refusal, patience_s)
        while connection.may_come_up and time.monotonic() < gives_up_at:
            time.sleep(_RETRY_S)
            connection = self._connect()
        self._connection = connection
        denials = [text for topic, text in self.faults().items() if topic not in self.dispensable]
        if refusal := connection.refusal or "; ".join(denials):
            connection.close()
            raise (OutsideError if connection.may_come_up else InputError)(f"cannot use {where}: {refusal}")
        self._keeper.start()

    def reopen(self, topics: Sequence[str]) -> None:
        """Connect again soon, with other subscriptions."""
        self._topics = topics
        if self._connection:
            self._connection.close()

    def close(self) -> None:
        """Send what is queued, and disconnect."""
        self._is_closed.set()
        if self.will:
            self.retain(*self.will)
        if self._connection:
            self._connection.close()

    def publish(self, topic: str, payload: str) -> None:
        """Send a message if there is a connection."""
        if self._connection and self._connection.is_up:
            self._connection.publish(topic, payload)

    def retain(self, topic: str, payload: str) -> None:
        """Have the broker keep a message, also after it restarts. An empty one removes what it keeps."""
        self._retained[topic] = payload
        if self._connection and self._connection.is_up:
            self._connection.retain(topic, payload)

    def recall(self, topic: str) -> None:
        """Have the broker send again what it retains on a topic."""
        if self._connection and self._connection.is_up:
            self._connection.subscribe_again(topic)

    def faults(self) -> dict[str, str]:
        """Return what is wrong, by the address or the topic that it concerns."""
        if self._connection and self._connection.is_up:
            return {topic: text for topic, text in self._connection.denied.copy().items() if topic not in self.optional}
        return {self._host: f"the broker at {self._host}:{self._port} is gone; trying again"}

    def _connect(self) -> "_Connection":
        self.num_connections += 1
        connection = self._connect_with(self.will)
        # Some brokers refuse a client whose will they would deny. The first message on its topic then shows that.
        return self._connect_with(None) if self.will and connection.is_unauthorised else connection

    def _connect_with(self, will: Will | None) -> "_Connection":
        for version in (MQTTv5, MQTTv311):
            connection = _Connection(self._name, version, self._tls, self._topics, self._deliver)
            connection.open(self._host, self._port, will)
            if not connection.may_be_older:
                break
        return connection

    def _keep_connected(self) -> None:
        while not self._is_closed.wait(_RETRY_S):
            if self._connection and not self._connection.is_up:
                self._connection.close()
                self._connection = self._connect()
                for topic in list(self._retained):
                    self.retain(topic, self._retained[topic])


class _Connection:
    """One client, from its connection to its loss.

    Attributes:
        refusal: why it could not connect; empty if it could.
        may_be_older: whether that looked like a broker that knows no MQTT 5.
        may_come_up: whether it looked like one that is not running yet.
        is_unauthorised: whether it was turned away.
        denied: what the broker has denied, in words, by topic.
    """

    def __init__(
        self,
        name: str,
        version: Any,
        tls: ssl.SSLContext | None,
        topics: Sequence[str],
        deliver: Callable[[Arrival], None],
    ) -> None:
        self.refusal = "it did not answer"
        self.may_be_older = False
        self.may_come_up = True
        self.is_unauthorised = False
        self.denied: dict[str, str] = {}
        self._topics = topics
        self._deliver = deliver
        self._is_answered = threading.Event()
        self._allowed: set[str] = set()
        self._topic_of: dict[int, str] = {}
        self._answers: dict[int, Any] = {}
        self._lock = threading.Lock()
        self._was_hung_up_on = False
        self._uses_tls = tls is not None
        self._tells_denials = version == MQTTv5
        self._client = client = Client(CallbackAPIVersion.VERSION2, name, protocol=version, reconnect_on_failure=False)
        client.max_inflight_messages_set(0)  # or a site's announcements could be left unsent at the end
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        client.on_message = self._on_message
        client.on_log = self._on_log
        if user := os.environ.get("BEAMCHARGE_MQTT_USERNAME"):
            client.username_pw_set(user, os.environ.get("BEAMCHARGE_MQTT_PASSWORD"))
        if tls:
            client.tls_set_context(tls)

    @property
    def is_up(self) -> bool:
        """Whether messages get through."""
        return not self.refusal and self._client.is_connected()

    def open(self, host: str, port: int, will: Will | None) -> None:
        """Connect and subscribe, or set `refusal`."""
        if will:
            self._client.will_set(*will, qos=1, retain=True)
        try:
            self._client.connect(host, port, _KEEP_ALIVE_S)
        except (OSError, ValueError) as error:
            self.refusal = _explained(error)
            self.may_come_up = not isinstance(error, ssl.SSLError | ValueError)
            return
        self._client.loop_start()
        self._is_answered.wait(_CONNECT_S)
        # A container's port proxy takes a connection, and closes it, before the broker behind it is up.
        self.may_come_up = not self._is_answered.is_set() or self._was_hung_up_on
        if self.refusal:
            self.close()

    def close(self) -> None:
        """Disconnect."""
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic: str, payload: str) -> None:
        """Send at most once, as VDA 5050 asks. Only until a topic is known to be allowed is an answer asked for."""
        if topic in self._allowed or not self._tells_denials:
            self._client.publish(topic, payload, qos=0)
            return
        properties = Properties(PacketTypes.PUBLISH)
        properties.MessageExpiryInterval = _EXPIRY_S
        self._pair(self._client.publish(topic, payload, qos=1, properties=properties).mid, topic=topic)

    def retain(self, topic: str, payload: str) -> None:
        """Send a message for the broker to keep."""
        needs_answer = topic not in self._allowed
        number = self._client.publish(topic, payload, qos=int(needs_answer), retain=True).mid
        if needs_answer and self._tells_denials:
            self._pair(number, topic=topic)

    def subscribe_again(self, topic: str) -> None:
        """Repeat a subscription, to which the broker answers with what it retains."""
        self._client.subscribe(topic, 1)

    def _on_publish(self, _: Client, __: Any, number: int, reason: Any, properties: Any) -> None:
        if self._tells_denials:
            self._pair(number, reason=reason)

    def _pair(self, number: int, topic: str | None = None, reason: Any = None) -> None:
        """Join a message's topic to the broker's answer. Either may be known first."""
        with self._lock:
            if topic is not None:
                self._topic_of[number] = topic
            else:
                self._answers = {key: each for key, each in self._answers.items() if abs(key - number) < 100}
                self._answers[number] = reason
            if number not in self._topic_of or number not in self._answers:
                return
            topic, reason = self._topic_of.pop(number), self._answers.pop(number)
        if reason.is_failure:
            self.denied[topic] = f"the broker denies publishing to {topic}: {reason}"
        else:
            self._allowed.add(topic)
            self.denied.pop(topic, None)

    def _on_connect(self, client: Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self.may_be_older = reason.value == _UNSUPPORTED_VERSION
            self.is_unauthorised = reason.value == _NOT_AUTHORISED
            self.refusal = f"{reason}; check {_CREDENTIALS}"
            self._is_answered.set()
        elif self._topics:
            client.subscribe([(topic, 1) for topic in self._topics])
        else:
            self._on_subscribe(client, None, 0, [], properties)

    def _on_subscribe(self, _: Client, __: Any, number: int, reasons: list[Any], properties: Any) -> None:
        if self._is_answered.is_set():
            return
        for topic, reason in zip(self._topics, reasons):
            if reason.is_failure:
                self.denied[topic] = f"the broker denies subscribing to {topic}: {reason}"
        self.refusal = ""
        self._is_answered.set()

    def _on_log(self, _: Client, __: Any, level: int, text: str) -> None:
        # Under TLS 1.3 a client's certificate is refused after the handshake, and paho tells of that only here.
        if level == MQTT_LOG_ERR and "[SSL" in text and not self._is_answered.is_set():
            self.refusal = f"{text}; {_OWN_CERTIFICATE}"
            self._is_answered.set()

    def _on_disconnect(self, _: Client, __: Any, flags: Any, reason: Any, properties: Any) -> None:
        if not self._is_answered.is_set():
            self.may_be_older = True
            self._was_hung_up_on = not self._uses_tls
            hint = _OWN_CERTIFICATE if self._uses_tls else "if it wants TLS, use mqtts://"
            self.refusal = f"it closed the connection; {hint}"
            self._is_answered.set()

    def _on_message(self, _: Client, __: Any, message: Any) -> None:
        payload = message.payload if len(message.payload) <= _MOST_BYTES else b""
        self._deliver(Arrival(message.topic, payload, bool(message.retain), time.monotonic()))


def _tls_context() -> ssl.SSLContext:
    paths = {name: os.environ.get(f"BEAMCHARGE_MQTT_{name}") for name in ("CA", "CERT", "KEY")}
    for name, path in paths.items():
        if path and not (Path(path).is_file() and os.access(path, os.R_OK)):
            raise InputError(f"BEAMCHARGE_MQTT_{name} names {path}, which is missing or cannot be read")
    if paths["KEY"] and not paths["CERT"]:
        raise InputError("BEAMCHARGE_MQTT_KEY is set, but BEAMCHARGE_MQTT_CERT does not name its certificate")
    try:
        context = ssl.create_default_context(cafile=paths["CA"])
    except ssl.SSLError:
        raise InputError(f"BEAMCHARGE_MQTT_CA names {paths['CA']}, which holds no certificate in PEM form") from None
    # Many private authorities lack fields that only newer versions of Python ask for.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if paths["CERT"]:
        try:
            context.load_cert_chain(paths["CERT"], paths["KEY"], password="")
        except ssl.SSLError:
            cause = "are no certificate with its own key, in PEM form and with no password"
            raise InputError(f"the files of BEAMCHARGE_MQTT_CERT and BEAMCHARGE_MQTT_KEY {cause}") from None
    return context


def _explained(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); name its authority's in BEAMCHARGE_MQTT_CA"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}); if it uses none, use mqtt://, and {_OWN_CERTIFICATE}"
    return str(error)


def _parsed(address: str) -> tuple[str, str, int]:
    """No message repeats the address, which might hold a password."""
    expected = "--broker: expected mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS"
    if "@" in address:
        raise InputError(f"{expected}; put credentials in {_CREDENTIALS}")
    try:
        parts = urlsplit(address)
        if parts.hostname and parts.scheme in _USUAL_PORTS:
            return parts.scheme, parts.hostname, parts.port or _USUAL_PORTS[parts.scheme]
    except ValueError:
        pass
    raise InputError(expected)
