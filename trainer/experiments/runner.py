"""Runs jobs here, in local processes or on a Dask cluster, and keeps each result so that a run can resume."""

import io
import multiprocessing
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from edge.errors import InputError
from edge.files import write_whole
from trainer.progress import no_progress, progress

Arrays: TypeAlias = dict[str, NDArray[Any]]

CONNECT_S = 10  # How long to wait for a scheduler's answer.


@dataclass(frozen=True)
class Job:
    """`work` is called with the results of the jobs that it `needs`. It uses no files, so it can run anywhere."""

    name: str
    work: Callable[..., Arrays]
    needs: tuple["Job", ...] = ()


class Workers(NamedTuple):
    executor: Executor | None  # None for this process.
    size: int


class Store:
    """A folder of results, one npz file a job."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(exist_ok=True)

    def __contains__(self, job: Job) -> bool:
        return zipfile.is_zipfile(self._path(job))

    def __getitem__(self, job: Job) -> Arrays:
        with np.load(self._path(job), allow_pickle=False) as arrays:
            return dict(arrays)

    def __setitem__(self, job: Job, arrays: Mapping[str, Any]) -> None:
        content = io.BytesIO()
        np.savez(content, **arrays)
        write_whole(self._path(job), content.getvalue())

    def _path(self, job: Job) -> Path:
        return self.folder / (re.sub(r"\W+", "-", job.name).lower() + ".npz")


def run_jobs(jobs: Sequence[Job], store: Store, workers: Workers) -> int:
    """Run the jobs that are not in the store, after those that they need. Returns how many ran."""
    missing: dict[str, Job] = {}

    def add(job: Job) -> None:
        if job.name not in missing and job not in store:
            for need in job.needs:
                add(need)
            missing[job.name] = job

    for job in jobs:
        add(job)
    for job, arrays in progress(_results(list(missing.values()), store, workers), "experiments", len(missing)):
        store[job] = arrays
    return len(missing)


def _results(waiting: list[Job], store: Store, workers: Workers) -> Iterator[tuple[Job, Arrays]]:
    """Each job with its result, as they finish. The caller stores one before it asks for the next."""
    if workers.executor is None:
        yield from ((job, _quietly(job.work, *(store[need] for need in job.needs))) for job in waiting)
        return
    running: dict[Future[Arrays], Job] = {}
    while waiting or running:
        for job in list(waiting):
            if len(running) < workers.size and all(need in store for need in job.needs):
                waiting.remove(job)
                running[workers.executor.submit(_quietly, job.work, *(store[need] for need in job.needs))] = job
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def _quietly(work: Callable[..., Arrays], *needed: Arrays) -> Arrays:
    with no_progress():
        return work(*needed)


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    if count == 1:
        yield Workers(None, 1)
        return
    try:
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn")) as executor:
            yield Workers(executor, count)
    except BrokenExecutor as error:
        raise InputError(f"--workers {count}: one died, maybe for lack of memory; resume with fewer") from error


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    """The workers of a Dask scheduler. Each needs csiloc installed, and one thread, since torch's seed is global."""
    try:
        from distributed import Client
    except ModuleNotFoundError as error:
        raise InputError("--scheduler: Dask is missing; in csiloc's folder, run: pip install '.[cluster]'") from error
    try:
        client = Client(address, timeout=CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers; start one, or check the address"
        ) from error
    with client:
        threads = list(client.nthreads().values())
        if set(threads) != {1}:
            raise InputError(
                f"--scheduler {address}: needs workers of one thread each; start them with "
                f"`dask worker {address} --nthreads 1 --nworkers N`"
            )
        yield Workers(client.get_executor(pure=False), len(threads))
