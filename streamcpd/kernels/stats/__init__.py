"""Running sums, and statistics of stretches and matrices."""
