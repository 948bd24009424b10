"""What it takes to talk to another service: HTTP with a login, retries, and the syntax of PromQL."""
