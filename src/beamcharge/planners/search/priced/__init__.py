"""The priced search. `restarts` runs it; `loop`, `moves` and `durations` are its kernels."""
