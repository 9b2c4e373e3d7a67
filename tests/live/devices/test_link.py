"""The connection to a real broker: TLS, permissions, and the clock."""

import json
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from paho.mqtt.publish import single

import beamcharge as bc
from beamcharge.live.devices.mqtt import MqttLink
from tests.live.rig import wait_for
from tests.support import beamcharge


def echoes(address):
    heard = []
    link = MqttLink(address)
    link.listen("echo", lambda payload, _: heard.append(payload))
    with link:
        link.publish("echo", "hello")
        wait_for(lambda: link.wait(0.1) or heard, 5)
    return heard == [b"hello"]


@pytest.fixture
def secured(rig, monkeypatch):
    """A broker that wants TLS and a client's certificate. One self-signed certificate serves for all."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test"
    command += " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run(command.split(), cwd=rig.folder, check=True, capture_output=True)
    rig.reconfigure_broker("cafile cert.pem", "certfile cert.pem", "keyfile key.pem", "require_certificate true")
    for name, file in {"CA": "cert.pem", "CERT": "cert.pem", "KEY": "key.pem"}.items():
        monkeypatch.setenv(f"BEAMCHARGE_MQTT_{name}", str(rig.folder / file))
    return rig.address.replace("mqtt:", "mqtts:")


def test_tls_works_with_a_private_authority_and_a_clients_certificate(secured):
    assert echoes(secured)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"CA": None}, "not trusted.*BEAMCHARGE_MQTT_CA"),
        ({"CA": "gone.pem"}, "BEAMCHARGE_MQTT_CA names gone.pem, which is missing"),
        ({"CERT": None, "KEY": None}, "BEAMCHARGE_MQTT_CERT"),
        ({"KEY": None}, "no certificate with its own key"),
    ],
)
def test_a_missing_certificate_is_named(secured, monkeypatch, changes, cause):
    for name, value in changes.items():
        monkeypatch.delenv(f"BEAMCHARGE_MQTT_{name}")
        if value:
            monkeypatch.setenv(f"BEAMCHARGE_MQTT_{name}", value)
    with pytest.raises(bc.InputError, match=cause):
        echoes(secured)


def test_a_denied_publish_is_named(rig):
    (rig.folder / "acl").write_text("topic readwrite echo\n")
    rig.reconfigure_broker("acl_file acl")
    link = MqttLink(rig.address)
    link.listen("echo", print)
    with link:
        link.publish("echo", "allowed")
        link.publish("orders", "not allowed")
        assert wait_for(link.faults, 5) == {"orders": "the broker denies publishing to orders: Not authorized"}


def test_a_broker_that_gives_a_user_one_session_gets_one_connection(rig, monkeypatch):
    rig.reconfigure_broker("use_username_as_clientid true")
    monkeypatch.setenv("BEAMCHARGE_MQTT_USERNAME", "charger")
    link = MqttLink(rig.address)
    link.listen_to_sensors("sensors/#")
    with link:
        wait_for(lambda: link.is_up, 5)
        num_connections = link.num_connections
        time.sleep(1.5)
        single("sensors/a", "{}", hostname="127.0.0.1", port=rig.port, auth={"username": "sensor"})
        assert [message.topic for message in wait_for(link.take_messages, 5)] == ["sensors/a"]
        assert (link.num_connections, link.faults()) == (num_connections, {})


def test_a_denied_subscription_is_named(rig):
    plugin = next(Path("/usr/lib").glob("**/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("needs mosquitto's dynamic security plug-in")
    (rig.folder / "rules.json").write_text(json.dumps({"defaultACLAccess": {"subscribe": False}}))
    rig.reconfigure_broker(f"plugin {plugin}", "plugin_opt_config_file rules.json")
    with pytest.raises(bc.InputError, match="denies subscribing to echo"):
        echoes(rig.address)


def test_the_links_clock_stays_steady_when_the_hosts_is_corrected(rig, monkeypatch):
    link = MqttLink(rig.address)
    link.listen_to_sensors("sensors/#")
    with link:
        before_s = link.now_s()
        real_time = time.time
        monkeypatch.setattr(time, "time", lambda: real_time() + 3600)
        rig.spy.publish("sensors/a", "1")
        (message,) = wait_for(lambda: link.wait(0.1) or link.take_messages(), 5)
        assert (link.now_s() - before_s, link.host_ahead_s()) == pytest.approx((0, 3600), abs=5)
        assert message.time_s == pytest.approx(time.time(), abs=5)


def test_a_password_in_the_address_is_refused_and_not_repeated(tmp_path):
    (tmp_path / "s.csv").write_text("id,x,y\na,1,2")
    done = beamcharge(
        "run", "s.csv", "--campaign", "c.db", "--broker", "mqtt://me:hunter2@127.0.0.1", "--robot", "a/b", cwd=tmp_path
    )
    assert done.returncode == 2
    assert "BEAMCHARGE_MQTT_PASSWORD" in done.stderr
    assert "hunter2" not in done.stderr
