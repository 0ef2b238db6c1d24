"""`trainer paper`: the paper's experiments, on twins of its hall and lab."""

import argparse
import logging
import os
from pathlib import Path

from edge.cli.common import Commands, add_command
from edge.errors import InputError
from trainer.cli._training import add_seed

log = logging.getLogger(__name__)

MAX_WORKERS = 1024  # This catches a slip before it starts that many processes.
EXAMPLES = """
    trainer paper --out experiments
    trainer paper --out experiments --full --workers 16
    trainer paper --out experiments --full --scheduler tcp://127.0.0.1:8786
"""


def register(commands: Commands) -> None:
    summary = "Rerun the paper's experiments on simulated rooms. Repeat the command to resume."
    parser = add_command(commands, "paper", summary, EXAMPLES, run)
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder for tables and figures")
    parser.add_argument(
        "--full", action="store_true", help="the appendix's settings: many hours of CPU time, not minutes"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", metavar="N", type=int, help="local processes (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler; needs the `cluster` extra")
    add_seed(parser)


def run(arguments: argparse.Namespace) -> None:
    from trainer.experiments.design import FULL, SHORT
    from trainer.experiments.rerun import rerun
    from trainer.experiments.runner import cluster_workers, local_workers

    count = (os.cpu_count() or 1) if arguments.workers is None else arguments.workers
    if not 1 <= count <= MAX_WORKERS:
        raise InputError(f"--workers {count}: is out of range; give a number from 1 to {MAX_WORKERS}")
    with cluster_workers(arguments.scheduler) if arguments.scheduler else local_workers(count) as workers:
        print(rerun(arguments.out, FULL if arguments.full else SHORT, arguments.seed, workers))
    log.info("wrote %s, and the figures beside it", arguments.out / "results.md")
