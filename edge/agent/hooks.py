"""The folder, in memory, through which the agent and the firmware hooks tell each other how things stand."""

import base64
import os
import signal
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from edge.agent.selection import Selection
from edge.agent.wire import MAX_HEARTBEAT_BYTES, Counters


class HookState:
    """The hooks write `problem`, `radio_boot` and `filter`. The agent writes `agent`, a name and a value a line."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._beats = 0

    def problems(self) -> list[str]:
        return self._read("problem").splitlines()

    def radio_boot(self) -> str:
        return self._read("radio_boot")

    def report(self, counters: Counters, hub: str, selection: Selection, problem: str, now: float) -> None:
        """Write the agent's state. If the firmware's filter is not the one wanted, wake the watchdog, which sets it."""
        self._beats += 1
        wanted = f"{selection.frames(now)} {base64.b64encode(selection.address_filter()).decode()}"
        values = {"beats": self._beats, "hub": hub, "problem": problem, "filter": wanted} | asdict(counters)
        values |= {"listed": len(selection.listed), "heard": selection.heard(now)}
        draft = self._folder / "agent.new"
        with suppress(OSError):  # A full /tmp must not stop the forwarding.
            draft.write_text("".join(f"{name} {value}\n" for name, value in values.items()), "utf-8")
            draft.replace(self._folder / "agent")
        if wanted != self._read("filter"):
            with suppress(OSError, ValueError, OverflowError):
                if (watchdog := int(self._read("watchdog.pid"))) > 0:
                    os.kill(watchdog, signal.SIGWINCH)  # A process that does not expect this signal ignores it.

    def _read(self, name: str) -> str:
        try:
            with (self._folder / name).open(encoding="utf-8", errors="replace") as file:
                return file.read(MAX_HEARTBEAT_BYTES).strip()
        except OSError:
            return ""
