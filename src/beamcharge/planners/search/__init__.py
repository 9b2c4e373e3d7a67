"""The route search.

1. The priced search chooses stops, beams and tour together. Time has a price, set so that the round just fills its
   deadline, and a visit stays if it earns more than its time costs. So a move is judged without the whole route.
2. `rounds/playback.py` plays the result in time order. Every reported score comes from there.
3. If sensors run out, their visits are put first.
4. On a small site where the order matters, the timed search plays every trial in time order.
5. In a fleet, each charger plans a share and then replans given the others. Smaller fleets are tried too.
6. A lone charger's short route is put in its shortest order, and the learner's probes are fitted in.

Lengths are counted in moves and not in seconds, so a seed gives the same plan on any number of cores, unless a time
limit cuts it short. The kernels read the objective's terms by name, so a new kind of term means changing them. Where to
try a visit is chosen by straight lines, which behind long walls can miss a good place; a plan's times are exact even
so. The tour moves are our own, since a routing library needs the distances between all stops.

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
