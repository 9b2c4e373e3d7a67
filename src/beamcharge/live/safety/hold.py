"""The hold: while it is on, no beam is, and the robots go home or stay there."""

import json
from dataclasses import asdict, dataclass

from beamcharge.campaign.storage.database import Database
from beamcharge.live.devices.mqtt import MqttLink

_SETTING = "hold"
_OFF = (b"off", b"false", b"0")


@dataclass
class Hold:
    """Any thread may change it. It is kept in the campaign, so it outlives a restart.

    Attributes:
        may_be_unretained: whether it was put on by a message that the broker has not been seen to keep. Any OFF that
            the broker does keep may then be older, and lifts nothing.
    """

    is_on: bool = False
    may_be_unretained: bool = False

    def restore(self, database: Database) -> None:
        """Take the stored state. Call it before any message is passed on."""
        vars(self).update(database.setting(_SETTING) or {})

    def store(self, database: Database) -> None:
        """Store it. The caller holds the transaction."""
        database.store_setting(_SETTING, json.dumps(asdict(self)))

    def follow(self, link: MqttLink, topic: str) -> None:
        """Obey a topic. Whatever is not plainly OFF counts as ON, but an empty message only clears a retained one."""

        def hear_new(payload: bytes, _: float) -> None:
            if payload:
                self.is_on = self.may_be_unretained = not _says_off(payload)
            if payload and self.is_on:
                link.recall(topic)

        def hear_retained(payload: bytes, _: float) -> None:
            if not (_says_off(payload) and self.may_be_unretained):
                self.is_on = not _says_off(payload)
                self.may_be_unretained = False

        link.listen_to_a_setting(topic, hear_new, hear_retained)


def _says_off(payload: bytes) -> bool:
    return payload.strip().strip(b'"').lower() in _OFF
