"""A worker in a consumer group. One transaction holds a stretch's events, its state records and its offsets."""
