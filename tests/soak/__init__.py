"""Seeded faults against three brokers and their workers, all on loopback. `make soak` runs it; CI does not."""
