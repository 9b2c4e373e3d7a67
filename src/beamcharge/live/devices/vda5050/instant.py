"""Instant actions, in the form that a vehicle takes.

The standard lists them under `actions`, and some vehicles read `instantActions` instead. A key that a vehicle does not
know may crash it. So the standard's is tried first, then the other, until the vehicle's state mentions an action.
"""

import secrets
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from beamcharge.live.devices.vda5050.messages import action
from beamcharge.live.devices.vda5050.states import State

PREFIX = "instant-"
"""What the id of each of our instant actions starts with."""

_FORMS = ("actions", "instantActions")
_NUM_REMEMBERED = 32


class _Sent(NamedTuple):
    id: str
    kind: str
    form: int


class InstantActions:
    """Sends them through `publish`, which takes a message's body.

    Attributes:
        refused: the kinds of action that the vehicle has turned down.
    """

    def __init__(self, publish: Callable[[dict[str, Any]], None]) -> None:
        self.refused: set[str] = set()
        self._publish = publish
        self._form = 0
        self._is_form_known = False
        self._unanswered: deque[_Sent] = deque(maxlen=_NUM_REMEMBERED)

    def send(self, kind: str) -> None:
        """Send an action with no parameters. None blocks, since vda-5050-lib crashes on one that waits for a cancel."""
        sent = _Sent(f"{PREFIX}{secrets.token_hex(6)}", kind, self._form)
        self._unanswered.append(sent)
        self._publish({_FORMS[sent.form]: [action(sent.id, kind, "NONE")]})

    def awaits(self, kind: str) -> bool:
        """Return whether the latest action of a kind is still unanswered."""
        return any(sent.kind == kind for sent in self._unanswered)

    def try_another_form(self) -> None:
        """Go on to the next form, unless the present one is known to work."""
        if not self._is_form_known:
            self._form = (self._form + 1) % len(_FORMS)

    def start_afresh(self) -> None:
        """Go back to the first form, unless one is known. A vehicle that was away has not tried the others."""
        if not self._is_form_known:
            self._form = 0

    def hear(self, state: State) -> None:
        """Learn from the actions that a state mentions."""
        for sent in list(self._unanswered):
            listed = state.action(sent.id)
            error = state.error_about(sent.id)
            if not (listed or error) or sent not in self._unanswered:
                continue
            if not self._is_form_known:
                self._form = sent.form
                self._is_form_known = True
            if error or (listed and listed.action_status == "FAILED"):
                self.refused.add(sent.kind)
            if error or (listed and listed.has_ended):
                self._forget_up_to(sent)

    def _forget_up_to(self, answered: _Sent) -> None:
        """Earlier actions of the same kind were lost, or need no answer any more."""
        earlier = list(self._unanswered)[: self._unanswered.index(answered) + 1]
        for sent in earlier:
            if sent.kind == answered.kind:
                self._unanswered.remove(sent)
