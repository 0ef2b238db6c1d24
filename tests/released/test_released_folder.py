"""A site's folder of release 813deea is served whole, and that release's agents and subscribers work with it.

That release made `home-813deea.tar.xz`: two floors, four simulated points, a model by `trainer fit --set steps=0`, and
through the page's routes a device, a picture, keys, a marked walk, a broker's login, and the new name `attic` for the
router `b`. Beside the folder lie the agent's code and the two keys, from the routers' bundles.
"""

import os
import sys
import tarfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from edge.site import read_site
from tests.support.broker import Mosquitto, Subscriber
from tests.support.flat import PATIENT_S, codes
from tests.support.live import steps_of, write_take
from tests.support.waiting import Process, free_endpoint, free_port
from tests.support.web import Client

POSITION = {"device", "time", "x", "y", "z", "var_x", "cov_xy", "var_y", "zone", "floor", "inside", "routers"}
HEALTH = {"state", "problems", "site", "model", "time", "drift", "busy", "fix_age", "fixes", "dropped"}


class SignedIn(Client):
    def __init__(self, url, token):
        super().__init__(None, url)
        self._headers = {"Authorization": f"Bearer {token}"}

    def ask(self, *request):
        return super().ask(*request, **self._headers)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    top, web, address = tmp_path_factory.mktemp("released"), f"127.0.0.1:{free_port()}", free_endpoint()
    with tarfile.open(Path(__file__).with_name("home-813deea.tar.xz")) as archive:
        archive.extractall(top, filter="data")
    home = top / "home"
    with Mosquitto(top) as broker:
        state = home / "state.json"
        state.write_text(state.read_text().replace('"mqtt://127.0.0.1:1"', f'"{broker.url}"'))
        (home / "hub.toml").write_text(f'max_age_s = {PATIENT_S}\nweb_token_file = "web-token"')
        words = [sys.executable, "-m", "edge", "hub", home, "--web", web, "--listen", address]
        with Process(words, top / "hub.log") as hub:
            hub.logged("listening for agents")
            yield top, SignedIn(f"http://{web}/", (home / "web-token").read_text().strip()), address, broker


def test_everything_in_the_folder_is_there(served):
    _, client, *_ = served
    setup = client.get("setup", lambda setup: setup["model"])
    assert (setup["site_problem"], setup["survey_problem"], setup["model"]["outdated"]) == (None, None, False)
    takes = {take["name"]: take for take in setup["takes"]}
    assert [takes[f"p00{number}"]["floor"] for number in range(1, 5)] == ["low", "high", "high", "low"]
    assert takes["walk1"]["marks"] == [{"xy": [1, 1], "floor": "low"}, {"xy": [1, 1.5], "floor": "high"}]
    assert setup["keys"] == ["a", "attic"] and not any(take["missing"] for take in takes.values())
    assert {"x": 1, "y": 2, "width": 4, "height": 3}.items() <= setup["pictures"]["high"].items()
    [phone] = setup["devices"]
    assert (phone["name"], phone["away_after_s"], setup["presence"]["away_when_outside"]) == ("phone", 90, True)
    assert (setup["broker"]["username"], setup["broker"]["has_password"]) == ("me", True)
    assert not codes(client.get("health", lambda health: health["model"])) & {"state", "fit_due", "model_refused"}


def test_its_agents_follow_the_list_of_devices_and_its_topics_are_published(served):
    top, _, address, broker = served
    take = write_take(top / "take", steps_of(top / "home/survey/p002", read_site(top / "home/site.toml")), 60)
    released = os.environ | {"PYTHONPATH": str(top / "csiloc/lib")}
    with Subscriber(broker.port) as subscriber, ExitStack() as stack:
        for name, now in {"a": "a", "b": "attic"}.items():
            words = ["--name", name, "--hub", address, "--key", f"{name}.secret", "--pcap", take / f"{now}.pcap"]
            agent = [sys.executable, "-m", "edge.agent", *words, "--follow-hub"]
            stack.enter_context(Process(agent, top / f"{name}.log", env=released, cwd=top))
        fix = subscriber.wait("csiloc/den/device/phone/position", lambda it: len(it.json["routers"]) == 2).json
        assert fix.keys() >= POSITION and fix["routers"] == ["a", "attic"]
        said = {"status": "online", "device/phone/presence": "home", "device/phone/zone": "loft"}
        for topic, text in (said | {"device/phone/floor": "high"}).items():
            subscriber.wait(f"csiloc/den/{topic}", lambda it, text=text: it.text == text)
        assert subscriber.wait("csiloc/den/health").json.keys() >= HEALTH
        subscriber.wait("csiloc/den/router/attic/health", lambda it: it.json["version"] == "0.1.0")
        subscriber.wait("homeassistant/device/+/config", lambda it: "device/phone/presence" in it.text)
