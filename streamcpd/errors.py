"""The error that the commands show without a traceback."""


class InputError(ValueError):
    """Bad usage, configuration or input. The message names the cause and, where there is one, the cure."""
