"""Transmitters of their own on the broker: a user's script, and smart plugs. A plug has one beam, and no weights.

| Module | Job |
|---|---|
| `remote` | What they share: what was last heard, and asking again |
| `script` | `mqtt:TOPIC` |
| `tasmota`, `shelly`, `zigbee` | The plugs, each in the messages that its makers document |
"""
