"""Seasons of samples. Those of event rates share ``weekdays`` and ``prediction``."""
