"""Real servers for the tests and benchmarks, started on loopback and stopped by process id."""
