"""The plugs' stand-ins, on a real broker and the real clock."""

import threading
import time

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.live.rig import wait_for


def plugged_in(rig, kind, name="plug"):
    """Return a plug of some kind, which lives until the rig is closed."""
    client = Client(CallbackAPIVersion.VERSION2)
    plug = kind(name, time.time, client.publish)
    is_ready, is_closed = threading.Event(), threading.Event()
    client.on_connect = lambda *_: client.subscribe(plug.listens_on)
    client.on_subscribe = lambda *_: is_ready.set()
    client.on_message = lambda _, __, message: plug.hear(message.topic, message.payload.decode())
    client.reconnect_delay_set(1, 1)
    client.connect("127.0.0.1", rig.port)
    client.loop_start()

    def keep_time():
        while not is_closed.wait(0.02):
            plug.tick()

    def close():
        is_closed.set()
        client.disconnect()
        client.loop_stop()

    threading.Thread(target=keep_time, daemon=True).start()
    plug.close = close
    rig.devices.append(plug)
    wait_for(is_ready.is_set)
    return plug
