"""Choosing the kind of receiver, importing a companion's configuration, and the first model of a site with nodes."""

from edge.hub.config.state import StateFile
from tests.support.web import serving


def test_the_kind_of_receiver_changes_at_once_and_lasts(site_file, monkeypatch):
    monkeypatch.setattr("edge.web.work.jobs.trainer_is_installed", lambda: False)
    state = site_file.with_name("state.json")
    with serving(site_file, state=state) as client:
        assert "did you mean 'espresense'" in client.ask("PUT", "/api/receivers", {"kind": "espresence"}).error
        assert client.ask("PUT", "/api/receivers", {"kind": "rssi"}).status == 200
        assert client.get("setup")["receivers"] == {"kind": "rssi", "fixed": False, "point_s": 30}
        client.get("live", lambda live: "name the broker that they publish to" in (live["blind"] or ""))
        assert (
            "has nodes" in client.ask("POST", "/api/check", {"router": "a", "device": "phone", "pose": "front"}).error
        )
    assert StateFile(state).current.rssi
    with serving(site_file, espresense=True) as client:
        assert "change it there" in client.ask("PUT", "/api/receivers", {"kind": "routers"}).error


def test_a_bad_configuration_is_named_and_changes_nothing(site_file):
    before = site_file.read_text()
    with serving(site_file) as client:
        answer = client.ask("POST", "/api/site/import", b"mqtt:\n  password: [hunter2\nfloors: 1\n")
        assert answer.error.startswith("config.yaml: line") and "hunter2" not in answer.error
        assert client.get("setup")["receivers"]["kind"] == "routers"
    assert site_file.read_text() == before
