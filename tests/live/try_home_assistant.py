"""The real Home Assistant against `beamcharge run`, with one mount on a stand-in plug. It is too large for CI.

With Python 3.14, `mosquitto` and `beamcharge` on the path, from the project's folder:

    python3.14 -m venv ../ha && ../ha/bin/pip install homeassistant paho-mqtt aiohasupervisor
    ../ha/bin/python -m tests.live.try_home_assistant

Only its core and its MQTT integration are loaded, so it opens no port and searches no network.
"""

import asyncio
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from types import MappingProxyType

from homeassistant import bootstrap, config_entries, const, core, loader
from paho.mqtt.client import CallbackAPIVersion, Client

from testbed.plugs import Tasmota

SITE = """
[charger]
mounts = [[0, 0, 0]]
num_antennas = 1
num_code_words = 1
[round]
deadline_s = 600
"""
SENSORS = "id,x,y,battery_pct,drain_w\nvent,1,0,30,1e-3\n{{ 7 * 7 }},0,1,60,1e-3\n"
HOLD = "switch.beamcharge_trial_hold"
VENT = "sensor.beamcharge_trial_vent"


async def home_assistant(folder, port):
    (folder / "configuration.yaml").write_text("{}")
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # The integration names these for its settings' pages alone.
    hass.config.components.update(["http", "file_upload", "websocket_api"])
    await hass.async_start()
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        title="trial",
        data={"broker": "127.0.0.1", "port": port, "protocol": "5"},
        options={},
        source="user",
        version=1,
        minor_version=2,
        unique_id=None,
        discovery_keys=MappingProxyType({}),
        subentries_data=None,
    )
    await hass.config_entries.async_add(entry)
    return hass


def plugged_in(port):
    client = Client(CallbackAPIVersion.VERSION2)
    plug = Tasmota("plug", time.time, client.publish)
    client.on_connect = lambda *_: client.subscribe(plug.listens_on)
    client.on_message = lambda _, __, message: plug.hear(message.topic, message.payload.decode())
    client.connect_async("127.0.0.1", port)
    client.loop_start()
    return plug


async def trial(folder, port, start):
    plug = plugged_in(port)
    run = ["beamcharge", "run", "sensors.csv", "--site", "site.toml", "--campaign", "c.db", "--name", "trial"]
    run += ["--broker", f"mqtt://127.0.0.1:{port}", "--transmitter", plug.flag, "--home-assistant"]

    def state(entity):
        return getattr(hass.states.get(entity), "state", "missing")

    def names():
        return {each.name for each in hass.states.async_all()}

    async def see(what, condition, seconds=20):
        gives_up_at = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < gives_up_at, f"never: {what}. It has {hass.states.async_all()}"
            plug.tick()
            await asyncio.sleep(0.05)
        print("seen:", what)

    async def set_hold(service):
        await hass.services.async_call("switch", service, {"entity_id": HOLD}, blocking=True)

    running = start(run)
    await see("the plug comes on", lambda: plug.is_on, 120)
    hass = await home_assistant(folder, port)
    await see("a sensor's level", lambda: state(VENT)[0].isdigit() and 20 < float(state(VENT)) < 40)
    await see("an id stays text", lambda: "beamcharge trial {{ 7 * 7 }}" in names())
    await see("a long beam", lambda: plug.is_on and len(plug.changes) > 2)
    await set_hold("turn_on")
    await see("the hold switches the plug off", lambda: not plug.is_on, 2)
    await set_hold("turn_off")
    await see("lifting it switches the plug on", lambda: plug.is_on, 10)

    running.kill()
    await see("a killed run's sensors are unavailable", lambda: state(VENT) == "unavailable", 10)
    await see("the plug's timer ends the beam", lambda: not plug.is_on, 30)
    await set_hold("turn_on")
    num_changes = len(plug.changes)
    start(run)
    await see("the run is back", lambda: state(VENT) != "unavailable")
    until_s = time.monotonic() + 10
    await see("10 s pass", lambda: time.monotonic() > until_s)
    await see("a hold that was set meanwhile is obeyed", lambda: len(plug.changes) == num_changes, 0)
    await see("the switch shows it", lambda: state(HOLD) == "on", 0)
    await set_hold("turn_off")
    await see("lifting that switches the plug on", lambda: plug.is_on, 15)
    await hass.async_stop()
    print(f"Home Assistant {const.__version__}: all is well")


def main():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def start(command):
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        (folder / "site.toml").write_text(SITE)
        (folder / "sensors.csv").write_text(SENSORS)
        (folder / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_dest none\n")
        start(["mosquitto", "-c", "broker.conf"])
        asyncio.run(trial(folder, port, start))


if __name__ == "__main__":
    main()
