"""Reading from Prometheus, and from the stores that speak its API."""
