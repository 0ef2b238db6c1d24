"""The trainer's work for the hub's page, as a process: `python -m trainer.job` and then one of

    renew SITE SURVEY --model MODEL --out FILE    or any other command of `trainer`
    compare CURRENT CANDIDATE SURVEY
    accuracy SITE

Progress and results are JSON lines on standard output. The job ends as soon as its standard input does, so it never
outlives the hub.
"""

import json
import os
import signal
import sys
import threading
from pathlib import Path
from typing import Any

from edge.cli.common import BAD_INPUT
from edge.errors import InputError
from trainer.cli import main as trainer
from trainer.progress import reported_to

NICENESS = 10  # The hub's fixes come first.


def main(words: list[str]) -> int:
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    threading.Thread(target=_end_with_input, daemon=True).start()
    with reported_to(lambda what, done, total: _print_json(stage=what, done=done, total=total)):
        if words[0] not in ("accuracy", "compare"):
            return trainer([*words, "--json"] if words[0] == "renew" else words)
        try:
            _print_json(result=_accuracy(words[1]) if words[0] == "accuracy" else _compare(*map(Path, words[1:])))
        except InputError as error:
            print(f"trainer: {error}", file=sys.stderr)
            return BAD_INPUT
        return 0


def _compare(current: Path, candidate: Path, survey: Path) -> dict[str, Any]:
    from edge.locate import load_model
    from trainer.evaluation.comparison import UNKNOWN, Comparison, compare_files

    load_model(candidate)
    try:
        load_model(current)
    except InputError:
        return {"comparison": None}
    try:
        comparison = compare_files(current, candidate, survey)
    except InputError as error:
        comparison = Comparison(UNKNOWN, f"The survey cannot compare the two models ({error}).")
    return {"comparison": comparison.to_json()}


def _accuracy(site_path: str) -> Any:
    from edge.site import read_site
    from edge.web.work.cells import cell_layers
    from trainer.methods.default import expected_error

    site = read_site(site_path)
    return cell_layers(site, *expected_error(site))


def _print_json(**fields: Any) -> None:
    print(json.dumps(fields), flush=True)


def _end_with_input() -> None:
    os.read(sys.stdin.fileno(), 1)
    if hasattr(os, "killpg"):  # The hub made this process the leader of a group, with any workers in it.
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
