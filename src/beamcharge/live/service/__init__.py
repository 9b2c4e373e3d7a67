"""What a run shows the outside. All of it reads the picture, and none of it steers.

| Module | Job |
|---|---|
| `state` | The picture as plain values |
| `topics`, `announcer`, `home_assistant` | The topics; the status and the state on the broker; discovery |
| `web`, `metrics` | The page, `/metrics` and `/healthz` |
| `pulse` | Whether the loop is alive, and telling systemd |
"""
