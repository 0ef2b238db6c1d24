"""One run of the experiments, in a folder of its own."""

import json
from dataclasses import asdict
from pathlib import Path

from edge.errors import InputError
from edge.files import write_whole
from trainer.experiments.design import Setting
from trainer.experiments.jobs import Experiments
from trainer.experiments.plots import Plots
from trainer.experiments.runner import Store, Workers, run_jobs
from trainer.experiments.tables import Tables

FORMAT = 2  # Of the stored results. A run in another format is not resumed.


def rerun(folder: Path, setting: Setting, seed: int, workers: Workers) -> str:
    """Do what is still to do of the run in `folder`, write its tables and figures, and return the tables."""
    _claim(folder, json.dumps({"format": FORMAT, "seed": seed, "setting": asdict(setting)}))
    experiments, store = Experiments(setting, seed), Store(folder / "jobs")
    run_jobs(experiments.all(), store, workers)
    tables = Tables(experiments, store)
    text, pictures = tables.markdown(), Plots(tables).write(folder)
    write_whole(folder / "results.md", text + "\n" + "".join(f"\n![{each.stem}]({each.name})\n" for each in pictures))
    return text


def _claim(folder: Path, description: str) -> None:
    """Mark the folder as this run's, or refuse it, so that the results of two runs never mix."""
    mark = folder / "run.json"
    if mark.is_file():
        if mark.read_bytes() != description.encode():
            raise InputError(
                f"{mark}: is of a run with another setting, seed or version; repeat its command, or name a new folder"
            )
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: holds something other than these experiments; name a new or empty folder")
    else:
        folder.mkdir(parents=True, exist_ok=True)
        write_whole(mark, description)
