"""The compose file's two commands, run on this computer as their containers run them. Nothing here builds an image."""

import os
import pwd
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from edge.hub.sources.nexmon.keys import add_key
from tests.support.broker import Subscriber
from tests.support.flat import PATIENT_S, PHONE_FLAG
from tests.support.live import Feeder
from tests.support.tools import need
from tests.support.waiting import Process, free_port, wait_for

ROOT = Path(__file__).parents[2]
SCRIPTS = ROOT / "deploy/container"
HUB, BROKER = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"].values()
DOT_ENV = {"HUB_PASSWORD": "one: $ecret", "HOME_ASSISTANT_PASSWORD": "another"}


def environment(service):
    """With `${NAME...}` filled in as Compose does from the file .env."""
    own = {name: DOT_ENV.get(re.match(r"\$\{(\w+)", value)[1], "") for name, value in service["environment"].items()}
    return os.environ | own | {"PYTHONPATH": str(ROOT)}


def client(user, password):
    made = Client(CallbackAPIVersion.VERSION2)
    made.username_pw_set(user, password)
    return made


def test_shellcheck():
    subprocess.run([need("shellcheck"), *SCRIPTS.parent.rglob("*.sh")], check=True)


def test_the_hub_reaches_home_assistant_through_the_broker_which_lets_nobody_else_in(flat, tmp_path):
    port, address = free_port(), f"tcp://127.0.0.1:{free_port()}"
    mounts = {inside: ROOT / "deploy" / outside for outside, inside, _ in (it.split(":") for it in BROKER["volumes"])}
    broker_command = [need("busybox"), *(mounts.get(word, word) for word in BROKER["command"]), port, "127.0.0.1"]
    need("mosquitto")
    shutil.copy(flat.model, tmp_path / "model.onnx")
    (tmp_path / "hub.toml").write_text(f"max_age_s = {PATIENT_S}\nmqtt.home_assistant = true")
    keys = {router: add_key(tmp_path / "keys", router) for router in flat.steps}
    words = [word.replace(":1883", f":{port}") for word in HUB["command"][1:]]
    hub_command = ["sh", SCRIPTS / "hub.sh", sys.executable, "-m", "edge", *words]
    hub_command += ["--listen", address, "--web", "127.0.0.1:0", PHONE_FLAG]
    with ExitStack() as stack:
        broker = stack.enter_context(Process(broker_command, tmp_path / "broker.log", env=environment(BROKER)))
        broker.logged(" running")
        folder = Path(re.search(r"loaded from (\S+)\.", broker.log)[1]).parent
        stack.callback(shutil.rmtree, folder)
        for path in folder.iterdir():  # Mosquitto 2.1 warns of any other group.
            assert path.stat().st_gid == pwd.getpwuid(path.stat().st_uid).pw_gid
        assistant = stack.enter_context(Subscriber(port, client=client("homeassistant", "another")))
        hub = stack.enter_context(Process(hub_command, tmp_path / "hub.log", env=environment(HUB), cwd=tmp_path))
        stack.enter_context(Feeder(address, flat.steps, keys=keys))
        assistant.wait("homeassistant/device/+/config", lambda message: "presence" in message.text)
        assistant.wait("csiloc/flat/device/phone/presence", lambda message: message.text == "home")
        assert hub.stop() == 0 and not assistant.on("csiloc/+/device/+/position")
        for stranger in (client(None, None), client("reader", ""), client("hub-home", "wrong")):
            answers = []
            stranger.on_connect = lambda *given, answers=answers: answers.append(given[3])
            stranger.connect("127.0.0.1", port)
            wait_for(lambda stranger=stranger, answers=answers: stranger.loop(0.05) is not None and answers)
            assert answers[0] == "Not authorized"


@pytest.mark.skipif(os.geteuid() != 0, reason="a container starts as root")
@pytest.mark.parametrize(("owner", "expected"), [(1234, "1234"), (0, "1000")])
def test_the_hub_runs_as_the_folders_owner_and_never_gets_an_empty_folder_as_root(tmp_path, owner, expected):
    need("setpriv")
    os.chown(tmp_path, owner, owner)
    said = subprocess.check_output(["sh", SCRIPTS / "hub.sh", "sh", "-c", "id -u; id -G; touch x"], cwd=tmp_path)
    assert said.decode().split() == [expected, expected] and (tmp_path / "x").stat().st_uid == int(expected)
