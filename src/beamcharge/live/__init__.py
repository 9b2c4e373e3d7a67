"""Driving real or simulated chargers, round after round. The names here are for putting your own hardware in.

| Module | Job |
|---|---|
| `hardware` | The two protocols, `Robot` and `Transmitter`. The loop knows no other way to a device |
| `guard`, `aiming` | Whether a beam may be on now; the exposure, and the best word, at a reported pose |
| `switch`, `sentry` | One transmitter's beam from request to end; watching it while the loop is busy |
| `stages`, `charger` | The states of a charger and the outcomes of its errands; moving between them |
| `troubles`, `battery` | What keeps a robot from working; its own energy |
| `driver`, `routes`, `news` | One round: each charger's next errand, its route, and what the sensors' reports change |
| `mounts` | The same for chargers that do not move |
| `reckoning`, `replanning`, `pace`, `ways` | Time and energy left; the rest of a round; real speed; clear paths |
| `rounds`, `loop`, `leaving`, `files` | The whole job; one tick of it; the way out of it; edits to the site's files |
| `journal`, `hold` | What outlives a crash; the order to stay off |
| `scribe`, `picture`, `events`, `alarms`, `health` | How things stand, what has happened, and what is wrong now |
| `service/`, `check` | Topics, the web server and systemd; trying a set-up |
| `telemetry`, `watch` | The sensors' messages, and their stores as believed from moment to moment |
| `link`, `mqtt`, `broker`, `wiring` | The clock and the messages; a real broker; putting a run's devices together |
| `vda5050/`, `transmitters/` | Vehicles, scripts and plugs on a broker |
| `own_devices`, `simulated/` | A user's own classes; a stand-in for all |
"""

from beamcharge.live.hardware import (
    Beam,
    Halt,
    Pose,
    Progress,
    Robot,
    RobotStatus,
    Transmitter,
    TransmitterStatus,
    Trip,
)

__all__ = ["Beam", "Halt", "Pose", "Progress", "Robot", "RobotStatus", "Transmitter", "TransmitterStatus", "Trip"]
