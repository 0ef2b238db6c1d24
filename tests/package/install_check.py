"""The last commit, installed as a user would, away from the checkout: `make check-install`. It needs the network."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support.flat import PHONE_FLAG
from tests.support.waiting import Process, free_port

ROOT = Path(__file__).resolve().parents[2]
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


@pytest.mark.parametrize(("source", "method"), [("wheel", "agml-plus"), ("git", "wknn")])
def test_an_install_locates_without_torch_and_runs_the_demo_with_it(tmp_path, flat, source, method):
    programs, away = tmp_path / "venv/bin", {"cwd": tmp_path, "env": ENVIRONMENT}

    def run(program, *words, status=0):
        done = subprocess.run([programs / program, *words], input="", capture_output=True, text=True, **away)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    subprocess.run([sys.executable, "-m", "venv", programs.parent], check=True)
    url = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run("pip", "wheel", "--no-deps", url)
        url = next(tmp_path.glob("csiloc-*.whl")).as_uri()
    run("pip", "install", url)
    assert "No module named 'torch'" in run("python", "-c", "import torch", status=1)
    assert "[train]" in run("trainer", "demo", status=2)
    assert run("csiloc", "locate", flat.model, flat.walk).count("\nwalk,") > 10

    (tmp_path / "model.onnx").write_bytes(flat.model.read_bytes())
    listen, web = f"tcp://127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    with ExitStack() as stack:

        def start(program, *words):
            return stack.enter_context(Process([programs / program, *words], tmp_path / f"{program}.log", **away))

        hub = start("csiloc", "hub", "model.onnx", "--listen", listen, PHONE_FLAG)
        hub.logged("listening for agents")
        for capture in flat.walk.glob("*.pcap"):
            start("csiloc-agent", "--name", capture.stem, "--hub", listen, "--pcap", capture)
        hub.logged('"var_x"')
        assert hub.stop() == 0
        start("csiloc", "hub", "model.onnx", "--listen", listen, "--web", web).logged("listening for agents")
        with build_opener(ProxyHandler({})).open(f"http://{web}/") as page:
            assert b"<html" in page.read()

    subprocess.run(["sh", ROOT / "deploy/torch.sh", programs / "pip"], check=True)
    run("pip", "install", "csiloc[train]")  # The copy that is installed stays, and gains the extra.
    assert re.search(r"RMSE over \d+ positions", run("trainer", "demo", "--walk", "5", "--method", method))
