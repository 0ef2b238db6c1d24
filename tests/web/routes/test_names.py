"""Every name that is accepted survives every route, topic and file. A form's refusals speak of the form."""

import shutil
import subprocess
import tarfile
from io import BytesIO
from urllib.parse import quote

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from edge.errors import InputError
from edge.hub.config.settings import Address, Mqtt
from edge.hub.config.state import StateFile
from edge.hub.sources.nexmon.keys import list_keys, make_hub_key
from edge.site import open_survey, read_site, site_to_dict
from edge.site.plan import RESERVED_NAMES
from edge.text import check_name, fold, spreadsheet_safe
from edge.text.cells import plain_name
from edge.web.routes.routers import _hub_endpoint
from tests.support.broker import Mosquitto, Subscriber
from tests.support.house import HOUSE, HOUSE_TOML
from tests.support.routers import write_wheels
from tests.support.web import serving

PNG = b"\x89PNG\r\n\x1a\n"
PIECES = [*"{}%?&=;:,'\"`$*<>|~@!-_.()[] aé日", "%2F", "%7B", "{{ x }}", ".cap", ".secret", "not_home", "🙂", "\u200d"]
NAMES = st.lists(st.sampled_from(PIECES) | st.characters(), min_size=1, max_size=5).map("".join)


def accepted(text, addressable=True):
    try:
        return check_name(text, "name", addressable)
    except InputError:
        assume(False)


@pytest.fixture(scope="module")
def chain(tmp_path_factory, flat):
    home = write_wheels(tmp_path_factory.mktemp("names") / "home")
    shutil.copy(flat.site_path, home / "site.toml")
    make_hub_key(home / "keys")
    with Mosquitto(home.parent) as broker, Subscriber(broker.port) as subscriber:
        mqtt = Mqtt(Address("127.0.0.1", broker.port), home_assistant="ha")
        with serving(home / "site.toml", keys=home / "keys", state=home / "state.json", mqtt=mqtt) as client:
            yield home, client, subscriber


def done(client, method, route, body=None):
    answer = client.ask(method, route, body)
    assert answer.status == 200, answer.body
    return answer


def discovered(subscriber, topic):
    """Home Assistant is told of the topic, and the broker passes it."""
    subscriber.wait(
        "ha/#", lambda it: it.text and topic in [p.get("state_topic") for p in it.json["components"].values()]
    )
    subscriber.client.publish(topic, "x")
    subscriber.wait(topic)


@settings(max_examples=15)
@given(NAMES)
@example("{a}")
@example("%7B}")
@example("日" * 64)
def test_a_devices_name(chain, text):
    (home, client, subscriber), name = chain, accepted(text)
    assume(fold(name) not in ("phone", "plain"))
    route = f"/api/devices/{quote(name, safe='')}"
    done(client, "POST", "/api/devices", {"name": text, "mac": "02:00:00:00:00:09"})
    assert StateFile(home / "state.json").current.devices == {name: (0x020000000009, "")}
    discovered(subscriber, f"csiloc/flat/device/{name}/presence")
    done(client, "PUT", route, {"name": "plain"})
    done(client, "PUT", "/api/devices/plain", {"name": name})
    done(client, "DELETE", route)
    assert list(client.hub.devices) == ["phone"]


@settings(max_examples=6)
@given(NAMES)
@example("{a}")
@example("-$(x)' `y`.secret")
@example("日" * 64)
def test_a_routers_a_zones_and_a_sites_name(chain, flat, text):
    (home, client, subscriber), name = chain, accepted(text)
    assume(fold(name) not in ("a", "b", "c", "east", *RESERVED_NAMES))
    route = f"/api/routers/{quote(name, safe='')}"

    def save(site):
        return client.ask("PUT", "/api/site", {"site": site, "version": client.get("setup")["site_version"]})

    site = site_to_dict(flat.site) | {"name": text}
    site["router"].append({"name": text})
    site["zone"][0]["name"] = text
    assert save(site).status == 200
    saved = read_site(home / "site.toml")
    assert saved.name == saved.router_names[-1] == saved.zones[0].name == name
    client.hub.use(client.hub.path)
    discovered(subscriber, f"csiloc/{name}/router/{name}/health")
    done(client, "POST", f"{route}/key")
    assert list_keys(home / "keys") == [name]
    with tarfile.open(fileobj=BytesIO(done(client, "POST", f"{route}/bundle", {"host": "127.0.0.1"}).body)) as bundle:
        script = bundle.extractfile("csiloc/settings").read() + b'printf %s "$ROUTER"'
    assert subprocess.run(["sh"], input=script, capture_output=True).stdout.decode() == name
    for _ in range(2):
        done(client, "DELETE", f"{route}/key")
    assert list_keys(home / "keys") == []
    assert save(site_to_dict(flat.site)).status == 200


@pytest.fixture(scope="module")
def house(tmp_path_factory):
    (path := tmp_path_factory.mktemp("house") / "site.toml").write_text(HOUSE_TOML)
    with serving(path, state=path.with_name("state.json")) as client:
        yield path, client


@settings(max_examples=8)
@given(NAMES)
@example("{a}")
@example("'=x")
@example("hall.cap")
@example("1,5")
@example("日" * 64)
def test_a_takes_a_floors_and_a_surveyed_routers_name(house, flat, text):
    (path, client), name = house, accepted(text)
    assume(fold(name) not in ("a", "b", "c", "ground", "upper", "p001", *RESERVED_NAMES))
    shutil.rmtree(survey := path.with_name("survey"), ignore_errors=True)
    path.write_text(HOUSE_TOML)
    client.hub.state.note(renamed={})
    shutil.copytree(flat.survey / "p001", survey / "p001")
    (survey / "points.csv").write_text("point,x,y,floor\np001,2,2,upper\n")
    done(client, "PUT", "/api/picture?x=0&y=0&width=8&height=5&floor=upper", PNG)

    site = site_to_dict(HOUSE) | {"stair": []}
    site["floor"][1]["name"] = site["router"][2]["floor"] = site["router"][2]["name"] = text
    renamed = {"renamed_routers": {"c": text}, "renamed_floors": {"upper": text}}
    done(client, "PUT", "/api/site", {"site": site, "version": client.get("setup")["site_version"], **renamed})
    picture = f"/api/picture?floor={quote(name, safe='')}"
    assert done(client, "GET", picture).body == PNG
    done(client, "DELETE", picture)
    shutil.copytree(survey / "p001", survey / name)
    for take in ("p001", name):
        done(client, "POST", f"/api/bin/{done(client, 'DELETE', '/api/takes/' + quote(take, safe='')).json['binned']}")
    takes = {it["name"]: it for it in client.get("setup")["takes"]}
    assert (takes["p001"]["floor"], takes["p001"]["xy"], takes[name]["missing"]) == (name, [2, 2], [])
    opened = open_survey(survey, read_site(path))
    assert {take.name: set(take.routers) for take in opened.takes} == {it: {"a", "b", name} for it in ("p001", name)}


@given(NAMES)
@example("'=x")
@example("''@x")
def test_a_name_in_a_spreadsheets_cell(text):
    cell = spreadsheet_safe(name := accepted(text, addressable=False))
    assert plain_name(cell) == name and not cell.startswith(tuple("=+-@"))


def test_a_forms_refusals_say_nothing_of_files_or_flags(site_file):
    with serving(site_file) as client:
        for method, route, body in [
            ("POST", "/api/devices", {"name": " ", "mac": "02:00:00:00:00:09"}),
            ("PUT", "/api/devices/phone", {"name": ""}),
            ("PUT", "/api/broker", {"url": "mqtt://me:sesame@127.0.0.1:1"}),
            ("PUT", "/api/broker", {"url": "http://127.0.0.1:1"}),
            ("POST", "/api/routers/a/bundle", {"host": ""}),
        ]:
            error = client.ask(method, route, body).error
            assert ";" in error and not any(word in error for word in ("quotes", "file", "[mqtt]", "--", "sesame"))


@pytest.mark.parametrize(
    ("typed", "result"),
    [
        ("192.0.2.7", "tcp://192.0.2.7:5555"),
        ("tcp://hub.example:5555", "tcp://hub.example:5555"),
        ("192.0.2.7:5555", "tcp://192.0.2.7:5555"),
        ("192.0.2.7:8080", "at port 5555, not 8080"),
        ("https://hub.example:8080/", "is not an address"),
        *((host, "is not an address") for host in ("192.168.1.300", "192.168.1", "192.168.01.2", "a..b", "a-.b", "7")),
        *((host, "that a router can call") for host in ("0.0.0.0", "255.255.255.255", "224.0.0.1", "fe80::1")),
        *((host, "the router itself") for host in ("127.0.0.1", "127.1.2.3", "LocalHost", "::1", "[::1]:5555")),
        ("2001:db8::1", "no IPv6"),
    ],
)
def test_a_bundle_is_made_only_for_an_address_that_can_work(typed, result):
    try:
        assert _hub_endpoint(typed, Address("0.0.0.0", 5555)) == result
    except InputError as error:
        assert result in str(error) and not result.startswith("tcp:")
