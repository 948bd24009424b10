"""Compiled loops over the bytes of a whole batch, which make no Python object for a message.

They read bytes from outside, so each checks where it reads, and numba checks every index again. numba renews a loop's
cache only when its own file changes, so after changing a helper, touch the files that import it.
"""

from __future__ import annotations

from functools import partial

from streamcpd.recorded.fitting.compiling import compiled

# They allocate nothing. Without numba's runtime, no array that a helper is handed has its references counted.
scan = partial(compiled, nogil=True, boundscheck=True, _nrt=False)
step = partial(scan, forceinline=True)  # of a loop, where a call would cost as much as its work
