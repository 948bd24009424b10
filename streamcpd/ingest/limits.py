"""How much a file may hold. What would not fit in memory, or would take minutes, is refused before it is read."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from streamcpd.errors import InputError
from streamcpd.ingest.options import ReadOptions, cure, quoted

if TYPE_CHECKING:
    import polars as pl

MAX_COLUMNS = 20_000
MAX_CELL_BYTES = 16_000_000
# What reading takes at the least, so that nothing is refused that could have been read.
BYTES_A_BYTE, BYTES_A_ROW, BYTES_A_CELL = 2, 32, 8
_NOT_WORTH_ASKING = 1 << 20  # bytes
MEMORY_VARIABLE = "STREAMCPD_MEMORY"
MORE_MEMORY = f"If more can be had, as by swapping, set {MEMORY_VARIABLE}, as in {MEMORY_VARIABLE}=64GB"
_SIZES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_at_hand() -> float:
    """The bytes that this process can still take."""
    if given := os.environ.get(MEMORY_VARIABLE):
        if not (size := re.fullmatch(r"(\d+(?:\.\d+)?) ?((?:[kmgt]i?)?)b?", given.strip().lower())):
            raise InputError(f"{MEMORY_VARIABLE} must be a size such as 64GB, not {quoted(given)}")
        return float(size[1]) * _SIZES[size[2]]
    import psutil

    room = [psutil.virtual_memory().available, *_room_in_cgroups()]
    if sys.platform != "win32":
        import resource

        if (most := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            room.append(most - psutil.Process().memory_info().vms)
    return max(min(room), 0)


def _room_in_cgroups() -> Iterator[int]:
    """In the process's own group and each above it. The cache of files gives way, so only the rest counts as used."""
    with suppress(OSError):
        for kinds, path in re.findall(r"(?m)^\d+:(memory|):/(.*)", _OWN_CGROUPS.read_text()):
            limit, used = ("memory.limit_in_bytes", "total_rss") if kinds else ("memory.max", "anon")
            for group in (Path(path), *Path(path).parents):
                with suppress(OSError, ValueError, IndexError):  # No such group here, or "max".
                    folder = _CGROUPS / kinds / group
                    taken = re.findall(rf"(?m)^{used} (\d+)", (folder / "memory.stat").read_text())[0]
                    yield int((folder / limit).read_text()) - int(taken)


def in_bytes(size: float) -> str:
    """
    >>> in_bytes(1234), in_bytes(2.5e10)
    ('1.23 kB', '25 GB')
    """
    power = sum(size >= 999.5 * 1000**power for power in range(4))
    return f"{float(f'{size / 1000**power:.3g}'):,g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


def too_large(what: str, room: float) -> InputError:
    """The error for a file that would need more memory than ``room``."""
    return InputError(
        f"{what} would not fit in the {in_bytes(room)} of memory at hand. Split it, or free some. {MORE_MEMORY}"
    )


def check_memory(need: float, what: str) -> None:
    """Refuse ``what`` if it needs more bytes than there are."""
    if need > (room := memory_at_hand()):
        raise too_large(what, room)


def check_table(rows: int, columns: int, options: ReadOptions) -> None:
    """Refuse a table before it is made. Each column costs time and memory, whether it is used, or filled, or not."""
    if columns > (most := options.max_columns or MAX_COLUMNS):
        raise InputError(f"has more columns than the limit of {most:,}. Raise that with {cure('max_columns')}")
    if (need := rows * (BYTES_A_ROW + BYTES_A_CELL * columns)) > _NOT_WORTH_ASKING:
        check_memory(need, f"its {rows:,} rows of {columns:,} columns")


def check_cells(frame: pl.DataFrame, options: ReadOptions, first_row: int = 1) -> None:
    """Refuse a table with a huge cell."""
    import polars as pl

    for column in frame:
        if column.dtype == pl.String and (long := column.str.len_bytes() > cell_limit(options)).any():
            raise cell_too_long(first_row + long.arg_true()[0], options)


def cell_limit(options: ReadOptions) -> int:
    """The most bytes in a cell."""
    return options.max_cell_bytes or MAX_CELL_BYTES


def cell_too_long(row: int, options: ReadOptions) -> InputError:
    """The error for a cell beyond the limit."""
    return InputError(
        f"row {row} has a cell longer than the limit of {cell_limit(options):,} bytes. "
        f"Raise that with {cure('max_cell_bytes')}"
    )
