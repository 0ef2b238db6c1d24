"""What keeps other people, other sites and bad uploads out. Every request goes to the test's own page on loopback."""

import gzip
import json
import logging
import re
import socket
from contextlib import closing
from itertools import chain
from pathlib import Path

import pytest

from edge.errors import InputError
from edge.hub.config.paths import HubPaths
from edge.hub.config.settings import Address, Settings, parse_address
from edge.hub.daemon import Hub
from edge.site import site_to_dict
from edge.web.routes.table import MAX_JSON_BYTES, make_app
from edge.web.server.guards import STATIC, Guard, read_token
from edge.web.work.planfiles import MAX_PICTURE_BYTES
from tests.support.web import serving

PNG = b"\x89PNG\r\n\x1a\n"
PLACED = "/api/picture?x=0&y=0&width=8&height=5"


@pytest.fixture
def routes(site_file):
    """Every route of the page that needs the token, from the page's own table: those that read, and the others."""
    with closing(Hub(Settings("tcp://127.0.0.1:0"), site_file)) as hub:
        app = make_app(hub, HubPaths.beside(site_file, hub.settings), Guard(None))
    guarded = [it for it in app.router.routes() if it.name not in ("static", "session") and it.method != "HEAD"]
    table = [(it.method, it.resource.canonical.replace("{name}", "a")) for it in guarded]
    return [it for it in table if it[0] == "GET"], [it for it in table if it[0] != "GET"]


@pytest.fixture
def client(site_file):
    with serving(site_file) as client:
        yield client


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("written", ["8080", ":8080", "localhost:8080", "127.0.0.1:8080", "[::1]:8080"])
def test_a_port_alone_is_loopback_and_loopback_needs_no_token(written):
    address = parse_address(written)
    assert address.loopback
    assert HubPaths.beside(Path("site.toml"), Settings(web=address)).token is None


@pytest.mark.parametrize("written", ["0.0.0.0:8080", "*:8080", "[::]:8080", "192.0.2.7:8080", "hub.example:8080"])
def test_any_other_address_needs_a_token(written, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    assert HubPaths.beside(Path("den/site.toml"), Settings(web=parse_address(written))).token == Path("den/web-token")


def test_a_missing_token_is_made_private_and_kept_but_never_logged(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    token = read_token(tmp_path / "token")
    assert (tmp_path / "token").stat().st_mode & 0o777 == 0o600
    assert read_token(tmp_path / "token") == token != read_token(tmp_path / "other")
    assert str(tmp_path / "token") in caplog.text
    assert token not in caplog.text


@pytest.mark.parametrize("text", ["", "\n", "hunter2", "long enough, but\non two lines"])
def test_a_weak_token_is_refused(tmp_path, text):
    (tmp_path / "token").write_text(text)
    with pytest.raises(InputError, match="16 characters or more"):
        read_token(tmp_path / "token")


def test_with_a_token_nothing_is_shown_or_changed_without_it(site_file, routes):
    reads, changes = routes
    assert ("GET", "/api/survey.zip") in reads and ("PUT", "/api/model") in changes
    with serving(site_file, web_token_file=site_file.with_name("token")) as client:
        token = site_file.with_name("token").read_text().strip()
        for headers in ({}, {"Authorization": "Bearer "}, {"Authorization": f"Bearer {token[:-1]}é"}):
            for method, route in [*reads, *changes, ("GET", f"/api/live?token={token}")]:
                answer = client.ask(method, route, **headers)
                assert answer.status == 401, route
                assert b"flat" not in answer.body
        assert client.ask("GET", "/api/setup", Authorization=f"Bearer {token}").json["site"]["name"] == "flat"

        assert client.ask("POST", "/api/session", {"token": "wrong"}).status == 401
        cookie = client.ask("POST", "/api/session", {"token": token}).headers["Set-Cookie"]
        assert "HttpOnly" in cookie and "SameSite=Lax" in cookie and token not in cookie
        cookie = cookie.partition(";")[0]
        assert client.ask("GET", "/api/live", Cookie=cookie, Host="hub.example").status == 200
        linked = {"Cookie": cookie, "Sec-Fetch-Site": "cross-site"}
        assert [client.ask("GET", route, **linked).status for route in ("/", "/api/survey.zip")] == [200, 401]
        assert client.ask("GET", "/api/live", Cookie=cookie[:-1]).status == 401
        assert client.ask("DELETE", "/api/picture", Cookie=cookie, Origin="http://other.example").status == 403


def test_changes_must_come_from_the_page_itself(client, tmp_path, routes):
    before = files(tmp_path)
    others = [None, "null", "http://other.example", "http://127.0.0.1", f"http://127.0.0.1:{client.port}.example"]
    for origin in others:
        for method, route in [*routes[1], ("POST", "/api/session"), ("OPTIONS", "/api/site")]:
            answer = client.ask(method, route, PNG, Origin=origin)
            assert (answer.status, answer.error[:7]) == (403, "Origin:")
            assert not any(name.startswith("Access-Control") for name in answer.headers)
    assert files(tmp_path) == before
    assert client.ask("PUT", PLACED, PNG).status == 200


def test_without_a_token_only_a_loopback_host_name_is_answered(client, routes):
    for host in ["other.example", "127.0.0.1.example", "localhost.example", "other.example@127.0.0.1", "[", ""]:
        for method, route in chain(*routes):
            assert client.ask(method, route, Host=host, Origin=f"http://{host}").status in (400, 403), host
    for host in ["localhost", "LOCALHOST:9", "127.0.0.1:9", "[::1]:9"]:
        assert client.ask("DELETE", "/api/picture", Host=host, Origin=f"http://{host}").status == 200


def test_every_answer_has_the_content_security_policy(client):
    for route in ["/", "/static/app.js", "/api/live", "/api/picture", "/nothing"]:
        headers = client.ask("GET", route).headers
        assert "default-src 'none'" in headers["Content-Security-Policy"]
        assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
        assert "unsafe" not in headers["Content-Security-Policy"]
        assert headers["X-Content-Type-Options"] == "nosniff"
    assert client.ask("GET", "/api/live").headers["Cache-Control"] == "no-store"


def test_the_page_names_no_other_host():
    texts = [path.read_text() for path in STATIC.rglob("*.*")]
    assert {url for text in texts for url in re.findall(r"https?://[\w./]+", text)} == {"http://www.w3.org/2000/svg"}


def test_only_the_pages_own_files_are_served(client):
    for route in [
        "/static/../guards.py",
        "/static/%2e%2e/guards.py",
        "/static/..%2fguards.py",
        "/static/",
        "/site.toml",
    ]:
        assert client.ask("GET", route).status in (403, 404)


def test_uploads_have_limits(client, tmp_path):
    before = files(tmp_path)
    too_large = PNG + bytes(MAX_PICTURE_BYTES)
    assert client.ask("PUT", PLACED, too_large).status == 413
    assert client.ask("PUT", PLACED, iter([too_large])).status == 413  # Chunked, so of no stated length.
    assert client.ask("PUT", PLACED, gzip.compress(too_large), **{"Content-Encoding": "gzip"}).status == 400
    assert "1 MB" in client.ask("PUT", "/api/site", {"site": "x" * MAX_JSON_BYTES}).error
    assert "neither PNG nor JPEG" in client.ask("PUT", PLACED, b"<svg><script>alert(1)</script></svg>").error
    assert "in metres" in client.ask("PUT", PLACED.replace("width=8", "width=nan"), PNG).error
    assert files(tmp_path) == before
    assert client.ask("PUT", PLACED, PNG + bytes(2 * MAX_JSON_BYTES)).status == 200
    assert client.ask("GET", "/api/picture").headers["Content-Type"] == "image/png"


@pytest.mark.parametrize("name", ["../up", "a/b", "a\\b", "a+", "a#", ".hidden", "bell\x07", "x" * 65, " "])
def test_a_name_that_would_be_more_than_text_in_a_topic_or_path_is_refused(client, flat, name):
    version, site = client.get("setup")["site_version"], site_to_dict(flat.site)
    for changed in (site | {"name": name}, site | {"router": [{"name": name}]}):
        assert "name" in client.ask("PUT", "/api/site", {"site": changed, "version": version}).error
    assert "name" in client.ask("POST", "/api/devices", {"name": name, "mac": "02:00:00:00:00:09"}).error
    assert list(client.hub.devices) == ["phone"]


def test_a_takes_name_never_leads_out_of_the_survey(client, tmp_path):
    (tmp_path / "survey").mkdir()
    (tmp_path / "precious").mkdir()
    for name in ["..%2Fprecious", "%2E%2E", str(tmp_path / "precious").replace("/", "%2F")]:
        assert client.ask("DELETE", f"/api/takes/{name}").status in (400, 404)
    for name in ["../precious", str(tmp_path / "precious"), ""]:
        assert "has no take" in client.ask("POST", "/api/recording", {"device": "phone", "name": name}).error
    assert (tmp_path / "precious").is_dir()


def test_a_bad_body_gets_a_message(client, caplog):
    bodies = [b"", b"[]", b"\xff", b"[" * 100_000, b'{"xy": [NaN, 1]}', b'{"seconds": 1e999}', b'{"device": 3}']
    wrong = [{"xy": [1]}, {"xy": ["1", "2"]}, {"xy": [True, True]}, {"xy": [99, 1]}, {"seconds": 0}, {"seconds": 601}]
    bodies += [json.dumps({"device": "phone"} | each).encode() for each in wrong]
    for route in ["/api/recording", "/api/devices", "/api/site"]:
        for body in bodies:
            answer = client.ask("PUT" if route == "/api/site" else "POST", route, body)
            assert answer.status == 400 and ";" in answer.error, (route, body[:40])
    with socket.create_connection(("127.0.0.1", client.port)) as raw:
        raw.sendall(b"GET / HTTP/1.1\r\nnot a header\r\n\r\n")
        assert b" 400 " in raw.recv(100)
    assert not [record for record in caplog.records if record.exc_info]


def test_a_port_in_use_gets_a_message(site_file):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match=r"--web .*in use; give"):
        serving(site_file, web=Address(*taken.getsockname())).__enter__()
