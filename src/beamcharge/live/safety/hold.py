"""The hold: while it is on, no beam is, and the robots go home or stay there.

It is kept in the campaign. But that file may be locked, or the disk full. So the moment that it comes on, an empty file
is also made beside the campaign, which needs no lock and no data.
"""

import json
import logging
import os
import threading
from contextlib import closing, suppress
from pathlib import Path

from beamcharge.campaign.storage.database import Database
from beamcharge.live.devices.mqtt import MqttLink

_SETTING = "hold"
_OFF = (b"off", b"false", b"0")
_LOGGER = logging.getLogger(__name__)


class Hold:
    """It starts as a `campaign` was left; with none, it starts off. One that `only_looks` writes nothing.

    Any thread may change it.

    Attributes:
        may_be_unretained: whether it was put on by a message that the broker has not been seen to keep. Any OFF that
            the broker does keep may then be older, and lifts nothing.
    """

    def __init__(self, campaign: Path | None = None, *, only_looks: bool = False) -> None:
        self._marker = Path(os.path.realpath(campaign) + ".held") if campaign else None
        self._stored = (campaign and _stored_in(campaign)) or {"is_on": False, "may_be_unretained": False}
        is_marked = bool(self._marker and self._marker.exists())
        self.is_on = is_marked or self._stored["is_on"]
        self.may_be_unretained = is_marked or self._stored["may_be_unretained"]
        self._only_looks = only_looks
        self._lock = threading.Lock()

    @property
    def is_stored(self) -> bool:
        """Whether the campaign has it as it is."""
        return self._stored == self._as_stored()

    def store(self, database: Database, wait_s: float) -> None:
        """Store it, waiting so long for another writer."""
        with database.writing(wait_s):
            state = self._as_stored()
            database.store_setting(_SETTING, json.dumps(state))
        with self._lock:
            self._stored = state
            self._mark()

    def follow(self, link: MqttLink, topic: str) -> None:
        """Obey a topic. Whatever is not plainly OFF counts as ON, but an empty message only clears a retained one."""

        def hear_new(payload: bytes, _: float) -> None:
            if payload:
                self._set(not _says_off(payload), may_be_unretained=True)
            if payload and self.is_on:
                link.recall(topic)

        def hear_retained(payload: bytes, _: float) -> None:
            if not (_says_off(payload) and self.may_be_unretained):
                self._set(not _says_off(payload), may_be_unretained=False)

        link.listen_to_a_setting(topic, hear_new, hear_retained)

    def _set(self, is_on: bool, may_be_unretained: bool) -> None:
        with self._lock:
            self.is_on = is_on
            self.may_be_unretained = is_on and may_be_unretained
            self._mark()

    def _mark(self) -> None:
        if self._marker is None or self._only_looks:
            return
        if not self.is_on or self.is_stored:
            with suppress(OSError):
                self._marker.unlink(missing_ok=True)
            return
        try:
            self._marker.touch()
        except OSError as error:
            _LOGGER.error("cannot make %s (%s), so a restart may forget the hold", self._marker, error.strerror)

    def _as_stored(self) -> dict[str, bool]:
        return {"is_on": self.is_on, "may_be_unretained": self.may_be_unretained}


def _stored_in(campaign: Path) -> dict[str, bool] | None:
    if not (campaign.exists() and campaign.stat().st_size):
        return None
    with closing(Database(campaign, None)) as database:
        return database.setting(_SETTING)


def _says_off(payload: bytes) -> bool:
    return payload.strip().strip(b'"').lower() in _OFF
