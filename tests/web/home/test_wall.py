"""A wall link reads the map, and nothing else. Every request goes to the test's own page on loopback."""

import json
import re
from contextlib import closing
from dataclasses import replace

import pytest

from edge.errors import InputError
from edge.hub.config.paths import HubPaths
from edge.hub.config.people import Person
from edge.hub.config.settings import Device, Settings
from edge.hub.daemon import Hub
from edge.web.home.wall import MAX_LINKS, WallLinks
from edge.web.routes.table import make_app
from edge.web.server.guards import Guard
from tests.support.flat import PHONE
from tests.support.live import Feeder
from tests.support.tools import need
from tests.support.waiting import wait_for
from tests.support.web import serving


def make_link(client, name="hall", unencrypted=False, **headers):
    assert client.ask("POST", "/api/walls", {"name": name, "unencrypted": unencrypted}, **headers).status == 200
    return client.ask("GET", "/api/walls", **headers).json["links"][-1]["secret"]


def bearer(token_file):
    return {"Authorization": f"Bearer {token_file.read_text().strip()}"}


def test_a_link_reaches_no_other_route(site_file):
    with closing(Hub(Settings("tcp://127.0.0.1:0"), site_file)) as hub:
        table = make_app(hub, HubPaths.beside(site_file, hub.settings), Guard(None)).router.routes()
    named = {it.resource.canonical for it in table if it.name}
    assert named == {"/static", "/api/session", "/wall/{secret}", "/wall/{secret}/map"}  # These need no token.
    others = [(it.method, it.resource.canonical.replace("{view}", "trail")) for it in table if not it.name]
    assert {("GET", "/api/history/trail"), ("GET", "/api/walls"), ("GET", "/metrics")} <= set(others)
    with serving(site_file, web_token_file=(token := site_file.with_name("token"))) as client:
        secret = make_link(client, **bearer(token))
        signed_in = client.ask("POST", "/api/session", {"token": token.read_text()})
        cookie = signed_in.headers["Set-Cookie"].partition("=")[0]
        for route in (f"/wall/{secret}", f"/wall/{secret}/map"):
            answer = client.ask("GET", route)
            assert answer.status == 200 and "Set-Cookie" not in answer.headers
            assert "frame-ancestors" not in answer.headers["Content-Security-Policy"]
            assert {client.ask(method, route).status for method in ("POST", "PUT", "PATCH", "DELETE")} == {401}
        shown = {"Authorization": f"Bearer {secret}", "Cookie": f"{cookie}={secret}"}
        shown["Referer"] = f"{client.url}wall/{secret}"
        for method, route in others:
            route = re.sub(r"\{\w+\}", "a", route)
            for way in (f"{route}?secret={secret}", f"/wall/{secret}{route}", f"/wall/{secret}/../..{route}"):
                assert client.ask(method, way, **shown).status == 401, (method, way)
        assert client.ask("POST", "/api/session", {"token": secret}).status == 401
        assert client.ask("GET", f"/wall/{token.read_text().strip()}/map", **bearer(token)).status == 404


def test_the_map_shows_people_and_names_no_address_router_or_device_of_theirs(flat, tmp_path):
    robot, tag = Device("robot", 0x0200000000B2, "127.0.0.9:9"), Device("tag 02-00-00-00-00-C3", 0x0200000000C3)
    household = {"devices": (replace(PHONE, name="pixel"), robot, tag), "people": (Person("Ada", ("pixel",)),)}
    with (
        serving(flat.model, state=tmp_path / "state.json", **household) as client,
        Feeder(client.hub.address, flat.steps, macs=(PHONE.mac, robot.mac, tag.mac)),
    ):
        route = f"/wall/{make_link(client)}/map"

        def placed():
            shown = client.ask("GET", route).json
            return shown["people"] and all(it["spot"] for it in shown["people"] + shown["things"]) and shown

        shown = wait_for(placed)
        assert [it["name"] for it in shown["people"] + shown["things"]] == ["Ada", "robot", "device 2"]
        assert [zone["name"] for zone in shown["site"]["zone"]] == ["west", "east"]
        assert not re.search(r"(?i)pixel|router|radio|mac|02[:-]00|127\.0", json.dumps(shown))
        assert "site" not in client.ask("GET", f"{route}?plan={shown['plan']}").json


def test_a_link_outlives_a_restart_until_it_is_revoked(site_file):
    with serving(site_file) as client:
        hall, study = make_link(client), make_link(client, "study?")
        assert "already" in client.ask("POST", "/api/walls", {"name": "Hall"}).error
    assert site_file.with_name("wall-links.json").stat().st_mode & 0o777 == 0o600
    for _ in range(2):
        with serving(site_file) as client:
            assert client.ask("DELETE", "/api/walls?name=study%3F").status == 200
            statuses = [client.ask("GET", f"/wall/{it}{leaf}").status for it in (hall, study) for leaf in ("", "/map")]
            assert statuses == [200, 200, 404, 404]


def test_on_a_hub_with_https_only_a_link_that_allows_it_works_in_the_clear(site_file):
    need("openssl")
    with serving(site_file, https=True, web_token_file=(token := site_file.with_name("token"))) as client:
        strict, plain = (make_link(client, str(allowed), allowed, **bearer(token)) for allowed in (False, True))
        routes = [f"/wall/{strict}/map", "/api/live", f"/wall/{plain}/map", "/static/home/wall.js"]
        assert [client.ask("GET", it, Host="hub.example", Origin=None).status for it in routes] == [403, 403, 200, 200]


@pytest.mark.parametrize(
    "text",
    [
        "{",
        "[]",
        '{"format": 2, "links": []}',
        '{"format": 1, "links": [{"name": "hall", "secret": "", "unencrypted": false}]}',
        '{"format": 1, "links": [{"name": "hall", "secret": 5, "unencrypted": false}]}',
    ],
)
def test_a_damaged_file_opens_no_link_and_is_left_alone(tmp_path, text):
    (path := tmp_path / "links.json").write_text(text)
    links = WallLinks(path)
    assert not links.find("")
    with pytest.raises(InputError, match="delete it"):
        links.add("hall", False)
    assert path.read_text() == text
    path.unlink()
    for number in range(MAX_LINKS):
        links.add(f"screen {number}", False)
    with pytest.raises(InputError, match="limit"):
        links.add("one more", False)
