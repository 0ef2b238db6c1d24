"""Waiting on conditions, and processes that always end with their test."""

import itertools
import os
import random
import re
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, suppress

DEADLINE_S = 60.0
# Below those that Linux gives out by itself. A hub also listens 1000 above its port, so every other thousand is spared.
_PORTS = [port for port in range(20_000, 32_000) if port // 1000 % 2 == 0]
_next_ports = itertools.cycle(random.SystemRandom().sample(_PORTS, len(_PORTS)))
_claims = []


def wait_for(condition, what="the condition", timeout_s=DEADLINE_S):
    """The condition's first true value. `what` may be a function, for a description that is only needed on failure."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout_s:g} s for {what() if callable(what) else what}")
        time.sleep(0.02)
    return value


def eventually(check):
    """Runs a function of assertions until they all hold at once. As a decorator, it runs it there and then."""
    deadline = time.monotonic() + DEADLINE_S
    while time.monotonic() < deadline:
        with suppress(AssertionError, LookupError):
            return check()
        time.sleep(0.02)
    return check()


def free_port():
    """A port that nothing else takes, even while nobody listens on it, until this process has asked for 32 more."""
    for port in itertools.islice(_next_ports, len(_PORTS)):
        with suppress(OSError), ExitStack() as stack:
            claim = stack.enter_context(socket.socket(socket.AF_UNIX))
            claim.bind(f"\0csiloc-tests-{port}")  # Only one process can hold this name, and it ends with the process.
            socket.create_server(("127.0.0.1", port)).close()
            _claims.append(stack.pop_all())
            if len(_claims) > 32:
                _claims.pop(0).close()
            return port
    raise AssertionError("no port is free")


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


class Process:
    """A command whose output goes to the file `log_path`. As a context, it is killed at the end."""

    def __init__(self, command, log_path, **options):
        self._command, self._log_path, self._options = [str(word) for word in command], log_path, options
        self.start()

    def start(self):
        """Also after `kill` or `stop`. The log begins anew."""
        with open(self._log_path, "w") as log:
            self.process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **self._options
            )

    @property
    def log(self):
        return self._log_path.read_text(errors="replace")

    def logged(self, text):
        """Wait until the log has this text."""

        def seen():
            ended = self.process.poll() is not None
            found = text in self.log
            assert found or not ended, f"ended without {text!r}:\n{self.log}"
            return found

        wait_for(seen, lambda: f"{text!r} in the log:\n{self.log}")

    def cpu_s(self):
        """Of all its threads."""
        tasks = f"/proc/{self.process.pid}/task"
        nanoseconds = 0
        for task in os.listdir(tasks):
            with suppress(OSError), open(f"{tasks}/{task}/schedstat") as file:
                nanoseconds += int(file.read().split()[0])
        return nanoseconds / 1e9

    def memory_mb(self, field="VmRSS"):
        with open(f"/proc/{self.process.pid}/status") as file:
            return int(re.search(rf"{field}:\s*(\d+)", file.read())[1]) * 1024 / 1e6

    def hang(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def stop(self):
        """SIGTERM. Returns the exit status."""
        self.process.terminate()
        return self.process.wait(DEADLINE_S)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
