"""Driving real or simulated robots, round after round.

| Module | Job |
|---|---|
| `rounds` | The whole job: plan, drive, learn, and wait for the next period |
| `driver` | One round: what each robot is sent to do next, and when it is called back |
| `replanning`, `pace`, `ways` | The rest of a round, how fast a robot really is, and a clear path for it |
| `pilot`, `vda5050` | One robot's orders and states, and the messages that carry them |
| `telemetry`, `journal` | What the sensors say, and what must outlive a crash |
| `link`, `mqtt`, `simulated` | Where messages go: to a broker, or to a simulated site |
"""
