"""The stage that gives each sample a severity, and follows a series for as long as it is away."""
