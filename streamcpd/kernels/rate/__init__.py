"""The kernels of Rate and JointRate."""
