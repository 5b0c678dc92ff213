"""The textbook methods, public as `sim.warmup` and `sim.intervals`."""
