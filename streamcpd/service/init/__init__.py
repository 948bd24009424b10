"""``streamcpd init``: from a sample of messages to a config that watches them."""
