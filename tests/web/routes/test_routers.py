"""A site's folder, its routers' keys and bundles, the secrets' way over the network, and a router's new name."""

import argparse
import json
import shutil
import ssl
from contextlib import closing
from http.client import HTTPSConnection

import pytest

from edge.cli.hub import open_site, register
from edge.hub.config.paths import HubPaths
from edge.hub.config.settings import Address, Settings
from edge.hub.daemon import Hub
from edge.hub.sources.nexmon.keys import add_key, list_keys, make_hub_key, router_secret
from edge.site import open_survey, read_site, site_to_dict
from edge.survey import Recorder as TakeRecorder
from edge.web.work.fitter import Fitter
from edge.web.work.planfiles import PlanFiles
from edge.web.work.snapshot import HubSnapshot
from edge.web.work.workspace import Workspace
from tests.support.crashes import crashes
from tests.support.flat import Recorder
from tests.support.live import Feeder
from tests.support.routers import unpack, write_wheels
from tests.support.tools import need
from tests.support.waiting import free_port
from tests.support.web import serving

BUNDLE = "/api/routers/a/bundle"
FROM_AFAR = {"Host": "hub.example", "Origin": "http://hub.example"}  # As a plain proxy on this computer passes it on.


@pytest.fixture
def home(tmp_path, flat):
    home = write_wheels(tmp_path / "home")
    shutil.copy(flat.site_path, home / "site.toml")
    make_hub_key(home / "keys")
    return home


def opened(*words):
    register((parser := argparse.ArgumentParser()).add_subparsers())
    arguments = parser.parse_args(["hub", *map(str, words)])
    return open_site(arguments.model, arguments)


def test_a_folder_holds_everything_and_is_reached_only_with_keys_a_token_and_https(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/elsewhere")
    path, settings = opened(tmp_path)
    assert (settings.listen, settings.web, settings.https) == ("tcp://0.0.0.0:5555", Address("0.0.0.0", 8080), True)
    assert {each.parent for each in (settings.keys, *vars(HubPaths.beside(path, settings)).values())} == {tmp_path}
    assert not opened(tmp_path, "--no-https")[1].https and not opened(tmp_path, "--web", "8080")[1].https
    assert opened(tmp_path, "--insecure")[1].keys is None
    assert not opened(tmp_path / "site.toml", "--web", "0.0.0.0:8080")[1].https

    (tmp_path / "site.state.json").touch()
    (tmp_path / "hub.toml").write_text('listen = "tcp://0.0.0.0:6000"')
    _, settings = opened(tmp_path)
    assert (settings.state.name, settings.listen) == ("site.state.json", "tcp://0.0.0.0:6000")


def test_a_bundles_key_lets_its_router_in_until_it_is_revoked(home, flat):
    with serving(home / "site.toml", keys=home / "keys") as client:
        assert "has no key" in client.ask("POST", BUNDLE, {"host": "127.0.0.1"}).error
        assert "has no router 'attic'" in client.ask("POST", "/api/routers/attic/key").error
        client.ask("POST", "/api/routers/a/key")
        for wrong, complaint in [({"host": "a b; c"}, "is not an address"), ({"country": "D;"}, "country's code")]:
            assert complaint in client.ask("POST", BUNDLE, {"host": "127.0.0.1"} | wrong).error
        settings, key = unpack(client.ask("POST", BUNDLE, {"host": "127.0.0.1", "country": "de"}).body, home.parent)
        client.ask("POST", "/api/routers/a/key")  # A second press must not lock the first bundle out.
        assert settings["COUNTRY"] == "DE"
        with Feeder(settings["HUB"], {"a": flat.steps["a"]}, keys={"a": key}):
            client.get("health", lambda health: health["routers"].get("a", {}).get("heard"))
            client.ask("DELETE", "/api/routers/a/key")
            client.get("health", lambda health: health["dropped"]["refused"])
        assert client.get("setup")["keys"] == []


def test_no_secret_crosses_the_network_in_the_clear_unless_the_operator_chooses(home):
    add_key(home / "keys", "a")
    with serving(home / "site.toml", keys=home / "keys", web_token_file=home / "token") as client:
        headers = {"Authorization": f"Bearer {(home / 'token').read_text().strip()}"}
        login = {"url": f"127.0.0.1:{free_port()}", "username": "me", "password": "open sesame"}
        for method, route, body in [("POST", BUNDLE, {"host": "127.0.0.1"}), ("PUT", "/api/broker", login)]:
            assert "unencrypted" in client.ask(method, route, body, **headers, **FROM_AFAR).error
            assert client.ask(method, route, body | {"unencrypted": True}, **headers, **FROM_AFAR).status == 200
        assert client.get("setup", **headers)["broker"]["has_password"]
        for route in ("setup", "live", "health"):
            assert "sesame" not in json.dumps(client.get(route, **headers))


def test_with_https_plain_requests_from_afar_are_led_there_and_the_certificate_is_kept(home):
    need("openssl")
    certificates = set()
    for _ in range(2):
        with serving(home / "site.toml", https=True, web_token_file=home / "token") as client:
            assert client.ask("GET", "/", **FROM_AFAR).headers["Location"] == "https://hub.example/"
            assert "https://" in client.ask("POST", "/api/session", {"token": "x"}, **FROM_AFAR).error
            context = ssl.create_default_context(cafile=home / "web-certificate.pem")
            with closing(HTTPSConnection("127.0.0.1", client.port, context=context)) as connection:
                token = (home / "token").read_text().strip()
                connection.request("GET", "/api/live", headers=FROM_AFAR | {"Authorization": f"Bearer {token}"})
                assert json.load(connection.getresponse())["private"]
        certificates.add((home / "web-certificate.pem").read_text())
    assert len(certificates) == 1 and (home / "web-certificate.pem").stat().st_mode & 0o777 == 0o600


def test_a_renamed_router_keeps_its_takes_its_key_and_its_place_in_the_model(home, flat):
    shutil.copytree(flat.survey, home / "survey")
    shutil.copy(flat.model, home / "model.onnx")
    keys = {name: home / shutil.copy(add_key(home / "keys", name), home.parent) for name in "abc"}
    seen = Recorder()
    with (
        serving(home / "site.toml", seen, keys=home / "keys") as client,
        Feeder(client.hub.address, flat.steps, keys=keys),
    ):
        setup = client.get("setup")
        setup["site"]["router"][0]["name"] = "hall"
        assert client.ask("PUT", "/api/site", {"site": setup["site"], "version": setup["site_version"]}).status == 200
        seen.fix(lambda fix: "hall" in fix.routers)
        setup = client.get("setup")
        assert (setup["keys"], setup["model"]["outdated"]) == (["b", "c", "hall"], False)
        assert not any(take["missing"] for take in setup["takes"])

        setup["site"]["router"][1]["name"] = "a"
        answer = client.ask("PUT", "/api/site", {"site": setup["site"], "version": setup["site_version"]})
        assert "may still answer to it" in answer.error


def test_a_kill_at_any_step_of_saving_a_plan_leaves_takes_keys_and_picture_that_match_it(home, flat):
    for take in ("p001", "p002"):
        shutil.copytree(flat.survey / take, home / "survey" / take)
    (home / "survey" / "points.csv").write_text("point,x,y\np001,1,1\np002,2,2\n")
    add_key(home / "keys", "a")
    public, after = router_secret(home / "keys", "a").public, site_to_dict(flat.site)
    shell = {key: after.pop(key) for key in ("outline", "height", "material")}
    after |= {"format": 2, "floor": [shell | {"name": "hall", "elevation": 0}, shell | {"name": "up", "elevation": 4}]}
    for part in after["router"] + after["zone"]:
        part["floor"] = "hall"
    after["router"][0]["name"] = "porch"

    def start(folder):
        settings = Settings("tcp://127.0.0.1:0", folder / "keys", state=folder / "state.json")
        with closing(Hub(settings, folder / "site.toml")) as hub:
            paths, files = HubPaths.beside(hub.path, settings), PlanFiles(hub.path)
            return Workspace(hub, HubSnapshot(1), files, TakeRecorder(paths.survey, dict), Fitter(paths, ())), files

    workspace, files = start(home)
    files.save_picture("", picture := b"\x89PNG\r\n\x1a\n", {"x": 0, "y": 0, "width": 8, "height": 5})
    with crashes(home) as copies:
        workspace.save_site(after, files.version(), {"a": "porch"}, {})
    names = set()
    for copy in copies:
        files, site = start(copy)[1], read_site(copy / "site.toml")
        names.add(name := site.router_names[0])
        assert list_keys(copy / "keys") == [name] and router_secret(copy / "keys", name).public == public
        assert {path.stem for path in copy.glob("survey/p001/*.pcap")} == set(site.router_names)
        assert open_survey(copy / "survey", site).points == {"p001": (1, 1), "p002": (2, 2)}
        assert [files.read_picture(floor)[0] for floor in files.pictures()] == [picture]
    assert names == {"a", "porch"}
