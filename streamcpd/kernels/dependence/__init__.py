"""The kernel of Autocovariance and TurningRate."""
