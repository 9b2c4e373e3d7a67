"""Planning fixed chargers: which are on, with which word, and for how long.

| Module | Job |
|---|---|
| `needs` | The energy that each sensor should get in this round, and who is beyond help |
| `programme` | The least time on that gives it, as a linear programme over what all chargers play together |
| `planner` | The `Planner` itself, which puts that in time order |
| `params` | Tuning numbers |
"""
