"""All that is known of a site without a reading. `Scene` joins it.

| Folder | Job |
|---|---|
| `settings/` | The site file |
| `sensors/` | The list of sensors, and where they may be |
| `floor/` | Where a charger can stand and drive |
| `transmitter/` | The array and its code words |
| `exposure/` | The power density where people are |
"""
