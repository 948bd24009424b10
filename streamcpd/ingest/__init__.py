"""From bytes to columns, for files and messages alike: formats, times, numbers and keys."""
