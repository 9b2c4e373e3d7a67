"""The route search. docs/architecture.md gives the outline.

| Module | Job |
|---|---|
| `fleet` | Shares the sensors out, and plans each charger given the others |
| `single` | One charger: which searches run |
| `priced/` | The quick search, which puts a price on time and holds the order in time fixed |
| `timed/` | The exact search, which plays every trial in time order |
| `rescues`, `urgent`, `probes` | Saving sensors that would run out, and fitting in the learner's probes |
| `untangling` | Taking needless crossings out of the finished route |
| `task`, `table`, `route_state`, `draws`, `params` | What the searches share |
"""
