"""A program that reads process ids from its standard input, and ends those processes when that input does."""

import os
import signal
import sys
from contextlib import suppress

if __name__ == "__main__":
    for pid in sys.stdin.read().split():
        with suppress(OSError):
            os.kill(int(pid), signal.SIGTERM)
