"""Whole files as columns, with polars, which a service that reads no file does not load.

What a reader decides on its own, such as skipping a title or reversing the rows, it logs. Where it cannot decide, it
raises ``InputError`` with the option that settles the matter.
"""
