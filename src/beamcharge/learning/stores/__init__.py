"""What is believed of each sensor's energy store: its level and its drain over time, with their doubt.

No reading is copied into a plan. Each is weighed against what the earlier ones, the drain and the beams foretold.

| Module | Job |
|---|---|
| `gauges` | What kind of gauge a sensor has, judged by its recent readings |
| `marks` | From readings, and from silence, to *marks*: statements that the level was within an interval |
| `tracking`, `gaussians` | The filter that follows one store from mark to mark |
| `belief` | All stores between rounds, and their outlook for the next one |
| `observing` | Taking one round in |
| `warnings` | Naming the sensors of which too little is known |
| `params` | Tuning numbers |
"""
