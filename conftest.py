from importlib.util import find_spec

# `make test-flink` runs these, in an environment of their own.
collect_ignore = [] if find_spec("pyflink") else ["streamcpd/flink", "tests/flink"]
