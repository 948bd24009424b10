"""The kernel of Movement."""
