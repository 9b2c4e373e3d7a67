"""The sites, worlds and independent answers that the tests and the benchmarks share. Both import it, and it neither.

| Module | What it has |
|---|---|
| `sites`, `random_sites`, `loaded_sites`, `mounts` | Sensors and settings to plan for |
| `hall`, `quirks`, `field_trial` | A hall with reflections and real gauges, which shares no code with the package |
| `runs`, `faults` | Simulated runs, and an audit of them under random faults |
| `referee`, `checks`, `exact`, `plain_method`, `orienteering` | Answers to check a plan against |
| `paths` | Where the cases and other people's data are |
"""
