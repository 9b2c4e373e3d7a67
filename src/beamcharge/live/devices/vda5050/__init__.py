"""Vehicles that speak VDA 5050, version 1 or 2, in the plainest dialect that there is.

Each leg is one whole order, with no horizon and no updates, and with a heading on every node. A beam is an order of its
own, sent after the robot has arrived.

| We send | Because |
|---|---|
| No updates and no horizon | Some vehicles refuse updates, ignore them, or drive nodes that are not released |
| `theta` on every node | InOrbit's ROS 2 connector drops an order without it |
| A first node with the id of the vehicle's `lastNodeId` | libVDA5050++ insists on it |
| Instant actions under `actions`, and then under `instantActions` | vda-5050-lib reads only the second |
| No order within 0.4 s of an instant action | InOrbit's connector refuses one just behind a `stateRequest` |
| `factsheetRequest`, once | Its answer shows which of those forms is read, before a cancel depends on it |
| Nothing for 1.5 s, nor to a vehicle that names no map | A question would kill the bridge of NVIDIA's Isaac client |

Only vda-5050-lib and vda5050-sdk were run. The others are known from their source code.

| Module | Job |
|---|---|
| `messages`, `states` | What is sent, and what is read |
| `instant` | Instant actions, in the form that a vehicle is found to take |
| `vehicle` | One vehicle's latest state, and its one order at a time |
| `devices` | That vehicle as a `Robot`, and its `beam` action as a `Transmitter` |
"""
