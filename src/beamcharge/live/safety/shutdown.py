"""The one way out of a run, whatever ended it: beams off first, then the robots home, and the truth about both."""

from collections.abc import Iterator
from contextlib import suppress

from beamcharge.live.control.charger import Charger
from beamcharge.live.control.stages import Driving, GivenUp, Outcome
from beamcharge.live.devices.hardware import Progress
from beamcharge.live.loop import Loop
from beamcharge.live.params import GUARD, PATIENCE

_STEP_S = 0.1


def leave_safely(loop: Loop, unsafe: list[str]) -> None:
    """Make the site as safe as it can be made, and add to `unsafe` what could not be.

    Anything may be broken by now: the campaign's file, the terminal, the broker, a plug-in. No step relies on another.
    """
    with suppress(Exception):
        loop.monitor.look()
    if not any(charger.state.is_out or charger.switch.may_be_on for charger in loop.chargers):
        return
    was_leaving = loop.monitor.is_leaving
    loop.monitor.is_leaving = True
    try:
        for charger in loop.chargers:
            with suppress(Exception):
                charger.switch.cut(Outcome.HELD, loop.link.now_s())
        with suppress(Exception):
            _send_home(loop)
        _await_beams(loop)
        with suppress(Exception):
            loop.show_devices()
    finally:
        unsafe += [text for charger in loop.chargers for text in _unsafe(charger, loop.link.now_s())]
        loop.monitor.is_leaving = was_leaving


def _send_home(loop: Loop) -> None:
    if loop.driver is None:
        return
    loop.driver.round.journal.is_broken_off = True
    if not loop.driver.round.journal.is_over:
        is_anyone_out = any(charger.state.is_out for charger in loop.chargers)
        loop.tell("interrupted: stopping the beams" + " and sending the robots home" * is_anyone_out)
    # Those of a fleet may have to wait for one another.
    gives_up_s = loop.link.now_s() + PATIENCE.obey_s + 2 * PATIENCE.clear_way_s * (len(loop.chargers) > 1)
    can_write = True
    while True:
        loop.listen(_STEP_S)
        beams = loop.steer()
        loop.speak()
        if can_write:
            # A trip home needs no journal, and another writer is not waited for.
            can_write = False
            with suppress(Exception):
                loop.write([], beams, wait_s=_STEP_S)
                can_write = True
        with suppress(Exception):
            loop.show()
        if all(_has_set_out(one) or isinstance(one.stage, GivenUp) for one in loop.chargers):
            return
        if loop.link.now_s() > gives_up_s:
            return


def _await_beams(loop: Loop) -> None:
    gives_up_s = loop.link.now_s() + GUARD.answer_s
    while loop.link.now_s() < gives_up_s and any(one.switch.may_be_on for one in loop.chargers):
        with suppress(Exception):
            loop.link.wait(_STEP_S)
        for charger in loop.chargers:
            with suppress(Exception):
                charger.switch.follow(loop.link.now_s())
                if charger.switch.may_be_on:
                    charger.switch.tell_off(loop.link.now_s())


def _has_set_out(charger: Charger) -> bool:
    """An order that was taken is not enough: ending a beam that started late may cancel it again."""
    is_moving = charger.status.is_moving and not charger.switch.may_be_on
    return _is_homeward(charger) and (is_moving or not charger.state.is_out)


def _is_homeward(charger: Charger) -> bool:
    is_sent = isinstance(charger.stage, Driving) and charger.stage.stop is None
    return not charger.state.is_out or (is_sent and charger.status.progress is Progress.DRIVING)


def _unsafe(charger: Charger, now_s: float) -> Iterator[str]:
    if charger.switch.may_be_on:
        active_beam = charger.switch.active_beam
        left_s = max(active_beam.until_s - now_s, 0) if active_beam else 0
        advice = f"Its timer should end it within {left_s:.0f} s" if left_s else "Go and look, or cut its power"
        yield f"the beam of {charger.name} MAY STILL BE ON, since switching it off was not confirmed. {advice}"
    if not _is_homeward(charger):
        pose = charger.pose
        yield f"{charger.name} is NOT HOME and could not be sent there. It was last at ({pose.x_m:.1f}, {pose.y_m:.1f})"
