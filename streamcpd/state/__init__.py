"""The memory of series, and how it is stored: pools of rows, programs, the snapshot format and its migrations."""
