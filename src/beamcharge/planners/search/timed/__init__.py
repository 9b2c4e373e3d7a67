"""The timed search. `annealing` runs it; `moves` and `playback` are its kernels."""
