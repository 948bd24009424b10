"""Compiled loops over the bytes of a whole batch, which make no Python object for a message.

They read bytes from outside, so each checks where it reads, and numba checks every index again. numba renews a loop's
cache only when its own file changes, so after changing a helper, touch the files that import it.
"""

from __future__ import annotations

from functools import partial

from streamcpd.recorded.fitting.compiling import compiled

scan = partial(compiled, nogil=True, boundscheck=True)
step = partial(scan, forceinline=True, no_cpython_wrapper=True)  # of a loop: a call costs as much as its work
