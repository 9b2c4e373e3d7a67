"""Vehicles that speak VDA 5050, version 1 or 2, in the plainest dialect that there is.

Each leg is one whole order, with no horizon and no updates, and with a heading on every node. A beam is an order of its
own, sent after the robot has arrived.

| Module | Job |
|---|---|
| `messages`, `states` | What is sent, and what is read |
| `instant` | Instant actions, in the form that a vehicle is found to take |
| `vehicle` | One vehicle's latest state, and its one order at a time |
| `devices` | That vehicle as a `Robot`, and its `beam` action as a `Transmitter` |
"""
