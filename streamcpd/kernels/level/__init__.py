"""The kernels of MeanVariance and Mean."""
