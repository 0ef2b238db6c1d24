"""Stand-ins for Nexmon's two files: ELF headers round the few words that mark the real ones. They hold no code."""

import struct

MODULE, PROGRAM = 1, 2
X86_64, AARCH64 = 62, 183
LOAD, INTERPRETER = 1, 3
VERMAGIC = b"vermagic=4.1.27 SMP preempt mod_unload aarch64\0"
BANNER = b"10.10.122.20 (nexmon.org/csi: fdb2-1)\n\0"


def elf(kind, words, machine=AARCH64, segments=(), end=b""):
    table = b"".join(struct.pack("<I52x", segment) for segment in segments)
    sections_at = 64 + len(table) + len(words)
    fields = kind, machine, 1, 0, 64, sections_at, 0, 64, 56, len(segments), 64, 1, 0
    return b"\x7fELF\2\1\1" + bytes(9) + struct.pack("<HHIQQQIHHHHHH", *fields) + table + words + bytes(64) + end


DRIVER = elf(MODULE, VERMAGIC + BANNER, end=b"\nnexmon\n")  # The stand-in for insmod reads the last line.
NEXUTIL = elf(PROGRAM, b"__nex_driver_io\0", segments=[LOAD])
