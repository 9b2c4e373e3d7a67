"""A transmitter for `--transmitter mqtt:array`. Start it as `python array_script.py HOST 1883`."""

import json
import sys
import threading

from paho.mqtt.client import CallbackAPIVersion, Client

timer = threading.Timer(0, print)


def transmit(weights, power_w):
    print("transmitting", power_w, "W", flush=True)  # set your phase shifters and amplifier here


def on_request(client, _, message):
    global timer
    request = json.loads(message.payload)
    timer.cancel()
    is_on = request["duration_s"] > 0
    transmit(request["weights"], request["power_w"] if is_on else 0)
    if is_on:
        timer = threading.Timer(request["duration_s"], transmit, [[], 0])
        timer.start()
    client.publish("array/state", json.dumps({"id": request["id"], "on": is_on}))


client = Client(CallbackAPIVersion.VERSION2)
client.on_connect = lambda client, *_: client.subscribe("array/set")
client.on_message = on_request
client.connect(sys.argv[1], int(sys.argv[2]))
client.loop_forever()
