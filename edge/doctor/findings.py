"""What a check found."""

from typing import NamedTuple

OK, WARN, FAIL = "ok", "warn", "FAIL"


class Finding(NamedTuple):
    level: str
    subject: str
    text: str  # Unless the level is OK, it ends with the fix.

    def __str__(self) -> str:
        line = f"{self.level:4}  {self.subject}: {self.text}"
        # The text may quote an agent, whose control characters must not reach the terminal.
        lines = "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in line)
        return lines.replace("\n", "\n      ")
