"""Where each sensor really is and which way it faces, for a site that gives `sensors.position_error_m`.

Each beam whose power at a sensor became known is a *sighting* of it. Sightings are kept by the robot's pose, and not
by candidate stop, because the stops are laid out afresh round each place that is found.

| Module | Job |
|---|---|
| `sightings` | What is kept of them |
| `fit` | One sensor's place, gain and facing, given its sightings |
| `position_estimate` | All sensors between rounds: taking sightings in, noticing a move, and the power that follows |
| `surveying` | Probes that show where a sensor is |
| `params` | Tuning numbers |
"""
