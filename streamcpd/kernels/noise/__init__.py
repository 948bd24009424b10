"""The stages that prepare a sample, and what is learnt of the noise."""
