"""Give freed memory back to the system. glibc would keep that of every model swapped out, and of every burst."""

import ctypes
import gc
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # From malloc.h.


def keep_working_memory() -> None:
    """Have glibc keep what each cycle frees and needs again, since a fresh page costs a fault."""
    with suppress(AttributeError):
        ctypes.pythonapi.mallopt(_M_TRIM_THRESHOLD, 8 << 20)
        ctypes.pythonapi.mallopt(_M_MMAP_THRESHOLD, 4 << 20)


def release_memory() -> None:
    gc.collect()
    with suppress(AttributeError):  # Other C libraries give it back by themselves.
        ctypes.pythonapi.malloc_trim(0)
