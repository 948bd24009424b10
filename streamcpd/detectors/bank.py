"""Detectors that the first release pickled name this module and ``plan``. Nothing else uses either."""

from __future__ import annotations

import numpy as np

from streamcpd.state import format1
from streamcpd.state.pool import Pool
from streamcpd.state.program import Program
from streamcpd.state.snapshot import possible_rows


def _unpickled(program: Program, fingerprint: int, row: bytes) -> Pool:
    table = format1.table_for(program.settings, program.width)
    if len(row) != table["size"]:
        raise ValueError("this detector was pickled by a build of streamcpd that was never released")
    pool = Pool(program)
    pool.add_rows([possible_rows(np.frombuffer(row, np.uint8)[None], table, program)])
    return pool
