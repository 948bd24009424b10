"""A partition's state as named records, and the SQLite file that can hold them."""
