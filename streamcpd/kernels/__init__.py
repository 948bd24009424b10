"""The compiled part of every detector. Internal; docs/internals.md is the guide."""
