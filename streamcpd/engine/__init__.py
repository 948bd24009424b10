"""From a partition's messages to its events. No I/O and no clock: the same inputs and wakeups give the same events."""
