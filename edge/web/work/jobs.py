"""The trainer at work in a process of its own, so that the hub neither loads torch nor stops tracking."""

import importlib.util
import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from edge.errors import InputError

log = logging.getLogger(__name__)

RUNNING, DONE, FAILED, CANCELLED = "running", "done", "failed", "cancelled"
KEPT_LINES = 40  # Of the trainer's output, to explain a failure, and of its warnings.
_TRAINER_NEEDS = ("trainer", "torch", "onnx", "scipy", "tqdm")
_REFUSAL, _WARNING = "trainer: ", "warning: "  # How the trainer's lines begin.


def trainer_is_installed() -> bool:
    return all(importlib.util.find_spec(name) for name in _TRAINER_NEEDS)


class Job:
    """Runs `trainer.job` with these words from the moment it is made, then calls `finish(result)` if that went well."""

    def __init__(self, words: Sequence[Any], finish: Callable[[dict[str, Any]], None] = lambda _: None) -> None:
        if not trainer_is_installed():
            raise InputError("this hub was installed without the trainer; use a computer that has it")
        self.state, self.problem = RUNNING, ""
        self.latest: dict[str, Any] = {}  # The newest `stage`, `done` and `total`, and at last any `result`.
        self._began, self._finish, self._cancelled = time.monotonic(), finish, False
        self._lines: deque[str] = deque(maxlen=KEPT_LINES)
        self._warnings: list[str] = []
        self._process = subprocess.Popen(
            [sys.executable, "-m", "trainer.job", *map(str, words)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            start_new_session=True,
        )
        self._thread = threading.Thread(target=self._follow, name="job", daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        return self.state == RUNNING

    def progress(self) -> dict[str, Any]:
        facts = {"state": self.state, "problem": self.problem, "warnings": self._warnings[:KEPT_LINES]}
        stage = {key: self.latest.get(key) for key in ("stage", "done", "total")}
        return facts | stage | {"elapsed": round(time.monotonic() - self._began)}

    def wait(self, seconds: float) -> None:
        """Until it has ended. After so long, it is cancelled."""
        self._thread.join(seconds)
        if self.running:
            self.cancel()

    def cancel(self) -> None:
        """Returns when the process has ended."""
        self._cancelled = True
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                if hasattr(os, "killpg"):
                    os.killpg(self._process.pid, signal.SIGKILL)
                else:  # Windows has no process groups.
                    self._process.kill()
        self._thread.join()

    def _follow(self) -> None:
        with self._process as process:
            for line in process.stdout or ():
                self._read(line.strip())
            status = process.wait()  # Before its input is closed, which would end it.
        try:
            if status == 0:
                self._finish(self.latest.get("result", {}))
            elif not self._cancelled:
                raise InputError(self._why(status))
            self.state = CANCELLED if status else DONE
        except (InputError, OSError) as error:
            self.problem, self.state = str(error), FAILED

    def _read(self, line: str) -> None:
        if line.startswith("{"):
            with suppress(ValueError):
                self.latest = json.loads(line)
        elif line.startswith(_WARNING):
            self._warnings.append(line.removeprefix(_WARNING))
        elif line:
            self._lines.append(line)

    def _why(self, status: int) -> str:
        if refusals := [line for line in self._lines if line.startswith(_REFUSAL)]:
            return refusals[-1].removeprefix(_REFUSAL)
        if status == -getattr(signal, "SIGKILL", 9):
            return "the system ended it, probably for want of memory; use a larger computer"
        log.warning("the trainer ended with status %d:\n%s", status, "\n".join(self._lines))
        return f"it failed ({self._lines[-1] if self._lines else status}); the hub's log has more"
