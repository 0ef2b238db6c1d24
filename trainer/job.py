"""The trainer's work for the hub's page, as a process: `python -m trainer.job fit ...`, or `accuracy SITE`.

Progress and results are JSON lines on standard output. The job ends as soon as its standard input does, so it never
outlives the hub.
"""

import json
import os
import signal
import sys
import threading
from typing import Any

from edge.cli.common import BAD_INPUT
from edge.errors import InputError
from trainer.cli import main as trainer
from trainer.progress import reported_to

NICENESS = 10  # The hub's fixes come first.


def main(words: list[str]) -> int:
    os.nice(NICENESS)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    threading.Thread(target=_end_with_input, daemon=True).start()
    with reported_to(lambda what, done, total: _print_json(stage=what, done=done, total=total)):
        return _accuracy(words[1]) if words[0] == "accuracy" else trainer(words)


def _accuracy(site_path: str) -> int:
    from edge.site import read_site
    from edge.web.cells import cell_layers
    from trainer.methods.default import expected_error

    try:
        site = read_site(site_path)
        grid, error_m = expected_error(site)
    except InputError as error:
        print(f"trainer: {error}", file=sys.stderr)
        return BAD_INPUT
    _print_json(result=cell_layers(site, grid, error_m))
    return 0


def _print_json(**fields: Any) -> None:
    print(json.dumps(fields), flush=True)


def _end_with_input() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.killpg(os.getpid(), signal.SIGKILL)  # The hub made this process the leader of a group, with any workers in it.


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
