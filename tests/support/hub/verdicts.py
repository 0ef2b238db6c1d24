"""A stand-in for the trainer's process, for tests of what the hub does with a verdict."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace


class Trainer:
    """Each job writes another model of the flat, and gives `verdict`. With None, it runs until it is ended."""

    def __init__(self, monkeypatch, flat, verdict):
        self.verdict, self.words, self.made, self._flat = verdict, [], [], flat
        monkeypatch.setattr(
            "edge.web.work.jobs.subprocess", SimpleNamespace(**vars(subprocess) | {"Popen": self._start})
        )

    def option(self, flag):
        return Path(self.words[self.words.index(flag) + 1])

    def _start(self, command, **options):
        self.words = command[3:]
        if "--out" in self.words:
            self.made.append(self._flat.model_renamed("west", f"room {len(self.made)}"))
            self.option("--out").write_bytes(self.made[-1])
        errors = {"current": 0.62, "candidate": 1.41 if self.verdict == "worse" else 0.5}
        row = {"name": "Error at 6 labels and marks", "unit": "m", "lower_is_better": True, **errors}
        texts = {"text": f"The new model is {self.verdict}.", "caveat": "A few labels show only a large difference."}
        line = json.dumps({"result": {"comparison": {"verdict": self.verdict, "rows": [row], **texts}}})
        script = f"print({line!r})" if self.verdict else "input()"
        return subprocess.Popen([sys.executable, "-S", "-c", script], **options)
