"""What is believed of each sensor's energy store: its level and its drain over time, with their doubt.

No reading is copied into a plan. Each is weighed against what the earlier ones, the drain and the beams foretold.

| Module | Job |
|---|---|
| `gauges` | What kind of gauge a sensor has, judged by its recent readings |
| `observations` | From readings, and from silence, to statements that the level was within an interval |
| `tracking`, `gaussians` | The interacting-multiple-model filter that follows one store |
| `belief` | All stores between rounds, and their outlook for the next one |
| `update` | Taking one round in |
| `warnings` | Naming the sensors of which too little is known |
| `params` | Tuning numbers |
"""
