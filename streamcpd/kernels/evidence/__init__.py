"""The sources of evidence, and how their findings are placed and sized."""
