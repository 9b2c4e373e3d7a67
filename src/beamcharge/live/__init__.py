"""Driving real or simulated robots, round after round.

| Module | Job |
|---|---|
| `rounds` | The whole job: plan, drive, learn, and wait for the next period |
| `driver` | One round: what each robot is sent to do next, and when it is called back |
| `replanning` | The rest of a round, from where the robots are |
| `reckoning`, `pace`, `ways` | The time that a robot has left, how fast it really is, and a clear path for it |
| `pilot`, `vda5050` | One robot's orders and states, and the messages that carry them |
| `telemetry`, `journal` | What the sensors say, and what must outlive a crash |
| `link`, `mqtt`, `simulated` | Where messages go: to a broker, or to a simulated site |
"""
