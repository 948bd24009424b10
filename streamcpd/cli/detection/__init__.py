"""The work behind ``detect`` and ``explain``. Its parts share ``given``: the options that the user gave, by name."""
