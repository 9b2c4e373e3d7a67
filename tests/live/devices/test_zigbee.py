"""The real Zigbee2MQTT, with only its radio replaced."""

import json
import subprocess

import pytest

from tests.live.rig import HERE, wait_for

SITE = "[charger]\nmounts = [[0, 0, 0]]\nnum_antennas = 1\nnum_code_words = 1\n[round]\ndeadline_s = 600"
PLUGS = {"countdown": ("TS011F", "_TZ3000_2putqrmw"), "on_time": ("TRADFRI control outlet", "IKEA of Sweden")}


@pytest.mark.long
@pytest.mark.parametrize("timer", PLUGS)
def test_a_plug_proves_its_timer_holds_a_long_beam_and_goes_off_after_kill_9(rig, timer):
    if not (HERE / "node_modules/zigbee2mqtt").exists():
        pytest.skip("needs `npm install --prefix tests/live --no-package-lock --ignore-scripts`")
    (rig.folder / "site.toml").write_text(SITE)
    (rig.folder / "sensors.csv").write_text("id,x,y,drain_uw,battery_pct\na,1,0,1000,5\n")
    log = rig.folder / "bridge.log"
    with log.open("w") as output:
        bridge = rig.start(
            ["node", HERE / "zigbee_plug.js", rig.port, *PLUGS[timer]], stdin=subprocess.PIPE, stdout=output
        )

    def relay():
        return [line.split()[1] for line in log.read_text().splitlines() if line.startswith("RELAY")]

    wait_for(lambda: "READY" in log.read_text())
    said = rig.run(1, "--transmitter", "zigbee2mqtt:plug", "--check", "--listen", 1).communicate(timeout=60)[0]
    assert f"its timer is taken to be {timer}\n" in said
    assert relay() == []

    print("press", file=bridge.stdin, flush=True)
    wait_for(lambda: relay() == ["ON"])
    print("stuck", file=bridge.stdin, flush=True)
    run = rig.run(1, "--transmitter", "zigbee2mqtt:plug")
    # The bridge echoes each OFF, though the relay stays on.
    wait_for(lambda: b"beam_unconfirmed" in (rig.latest("beamcharge/c/state") or b""))
    states = [json.loads(payload) for _, topic, payload in rig.heard if topic == "beamcharge/c/state"]
    assert "off" not in [charger["beam"] for state in states for charger in state["chargers"]]
    print("free", file=bridge.stdin, flush=True)
    # The press is undone, the proof runs out, and then the beam outlives its first timer.
    wait_for(lambda: relay() == ["ON", "OFF"] * 2 + ["ON"])
    wait_for(lambda: sum(b'"ON"' in payload for _, topic, payload in rig.heard if topic.endswith("/set")) >= 5)
    run.kill()
    assert len(relay()) == 5
    wait_for(lambda: relay()[-1] == "OFF", 17)
    assert (said := run.communicate()[0]).count("ALARM: the beam") == 1 and "failed" not in said
