"""Transmitters of their own on the broker: a user's script, and smart plugs.

| Module | Job |
|---|---|
| `remote` | What they share: which request has been answered, and asking again |
| `script` | `mqtt:TOPIC` |
| `plugs` | `tasmota:`, `shelly:` and `zigbee2mqtt:` |
"""
