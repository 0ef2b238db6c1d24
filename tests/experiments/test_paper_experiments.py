import os
import socket
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from edge.errors import InputError
from trainer.experiments import design, runner
from trainer.experiments.design import FULL, Setting
from trainer.experiments.jobs import Experiments
from trainer.experiments.rerun import rerun
from trainer.experiments.runner import Job, Store, Workers, cluster_workers, local_workers, run_jobs
from trainer.experiments.tables import verdict

TINY = Setting("tiny", 0, 10, 2, 2, changes={"twins": 1, "epochs": 1, "steps": 1, "folds": 2, "hidden": 4})
HERE = Workers(None, 1)


@pytest.fixture
def small_hall(monkeypatch):
    """The hall alone, with few fingerprints and two numbers of labels."""
    room = replace(design.HALL, surveyed=30)
    names = "SYNTHETIC_HALL", "WIFI_HALL", "SOUNDER_HALL"
    scenarios = [replace(getattr(design, name), room=room, labels=(20, 5)) for name in names]
    changes = dict(zip(names, scenarios, strict=True)) | {"SCENARIOS": scenarios, "SWEPT_SCENARIOS": scenarios[:1]}
    for name, value in (changes | {"SWEPT_LABELS": 20, "SHOWN_LABELS": 20}).items():
        monkeypatch.setattr(design, name, value)


def test_a_run_makes_every_table_and_figure_and_resumes_to_the_same(small_hall, tmp_path):
    tables = rerun(tmp_path, TINY, 0, HERE)
    assert all(f"| {variant.name} |" in tables for variant in design.VARIANTS) and "nan" not in tables
    assert {path.stem for path in tmp_path.glob("*.png")} == {"convergence", "paths", "alignment", "scatter", "cdf"}

    store, jobs = Store(tmp_path / "jobs"), Experiments(TINY, 0).all()
    lost, cut = (
        tmp_path / "jobs/trial-0-wi-fi-hall-5-labels-agml.npz",
        next(tmp_path.glob("jobs/base-0-agml-wi-fi-hall*")),
    )
    before = lost.read_bytes()
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:100])
    assert run_jobs(jobs, store, HERE) == 2
    assert lost.read_bytes() == before
    with pytest.raises(InputError, match="another setting"):
        rerun(tmp_path, TINY, 1, HERE)


def test_a_claim_is_judged_only_beyond_the_spread_of_the_gains():
    errors = np.array([1.0, 2.0, 3.0])  # Surveys differ far more than methods do.
    assert verdict(errors, errors + np.array([0.1, 0.12, 0.08])) == "better"
    assert verdict(errors, errors - np.array([0.1, 0.12, 0.08])) == "worse"
    assert verdict(errors, errors + np.array([0.5, -0.2, 0.1])) == verdict(errors, errors) == "within the spread"


@pytest.mark.parametrize("scenario", design.SCENARIOS, ids=lambda scenario: scenario.name)
def test_rivals_get_the_same_budget(scenario):
    for rivals in (design.AGML, design.METALOC), (design.AGNN, design.MLP), (design.AGNN, design.CNN):
        first, second = (design.SHORT.options(variant, scenario) for variant in rivals)
        assert {key for key in first.keys() & second.keys() if first[key] != second[key]} == {"hidden"}


def test_the_full_setting_is_the_appendixs():
    options = FULL.options(design.AGML, design.WIFI_LAB)
    assert [options[key] for key in ("twins", "nodes", "epochs", "inner_rate", "steps")] == [10, 135, 10_000, 1e-4, 100]
    assert FULL.options(design.SINGLE_TWIN, design.WIFI_HALL)["twins"] == 1


def test_a_folder_of_other_things_is_left_alone(refused, tmp_path):
    (tmp_path / "results.md").write_text("mine")
    assert "name a new or empty folder" in refused("paper", "--out", tmp_path, "--workers", 1)
    assert "out of range" in refused("paper", "--out", tmp_path, "--workers", 0)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def chain_runs_on(workers, store):
    """`dict` as a job's work copies the result that it needs, and adds to it."""
    first = Job("first", partial(dict, a=np.arange(3)))
    last = [Job(f"last {index}", partial(dict, b=np.array(index)), (first,)) for index in range(3)]
    assert run_jobs(last, store, workers) == 4
    assert [(store[job]["a"].sum(), store[job]["b"]) for job in last] == [(3, 0), (3, 1), (3, 2)]
    assert workers.executor.submit(os.getpid).result() != os.getpid()


def test_jobs_spread_over_local_processes(tmp_path):
    with local_workers(2) as workers:
        chain_runs_on(workers, Store(tmp_path))


def test_a_worker_that_dies_gets_a_message(tmp_path):
    with pytest.raises(InputError, match="resume"), local_workers(2) as workers:
        run_jobs([Job("fatal", partial(os._exit, 1))], Store(tmp_path), workers)


def test_a_dask_cluster_on_loopback_gives_what_this_process_gives(small_hall, tmp_path):
    distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    here, there = Store(tmp_path / "here"), Store(tmp_path / "there")
    trial, _ = Experiments(TINY, 0).trials(design.SYNTHETIC_HALL, design.AGML, 5)
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **settings) as cluster,
        cluster_workers(cluster.scheduler_address) as workers,
    ):
        chain_runs_on(workers, there)
        assert run_jobs([trial], there, workers) == 4  # With its twin, base and surveyed room.
    run_jobs([trial], here, HERE)
    assert np.allclose(there[trial]["found"], here[trial]["found"], atol=1e-4)


def test_a_scheduler_that_is_not_there_gets_a_message(refused, monkeypatch, tmp_path):
    pytest.importorskip("distributed", reason="the cluster extra is not installed")
    monkeypatch.setattr(runner, "CONNECT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "no Dask scheduler answers" in refused("paper", "--out", tmp_path, "--scheduler", address)
