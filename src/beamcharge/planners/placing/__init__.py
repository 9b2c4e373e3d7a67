"""Choosing where fixed chargers go.

| Module | Job |
|---|---|
| `candidates` | The poses to choose from, and the share of each sensor's need that each would meet |
| `search` | A local search for a small cover, and for the best with fewer chargers |
| `programmes` | Linear and integer programmes: the proven least, exact answers for small sites, and sharing time |
| `params` | Tuning numbers |
"""
