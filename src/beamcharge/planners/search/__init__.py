"""The route search. docs/architecture.md gives the outline.

| Module | Job |
|---|---|
| `fleet` | Shares the sensors out, and plans each charger given the others |
| `single`, `priced`, `rescues` | One charger: which searches run, from which starts, and for how long |
| `task`, `table`, `values`, `locked` | What a search is given |
| `route_state` | The route that both searches edit |
| `annealing`, `priced_loop`, `moves`, `durations`, `priced_state` | The priced search, with time order held fixed |
| `timed`, `timed_moves`, `timed_play` | The timed search, which plays every trial in time order |
| `starts`, `urgent`, `probes` | First routes, and the learner's probes |
| `params`, `draws` | Tuning numbers and random numbers |
"""
