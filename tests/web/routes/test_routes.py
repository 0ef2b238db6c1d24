import json
import shutil
import socket
import threading
from pathlib import Path

import numpy as np
import pytest

from edge.hub.outputs.listener import Listener
from edge.locate import Fix
from edge.site import read_site
from edge.web.work.snapshot import HubSnapshot
from tests.support.live import Feeder
from tests.support.waiting import wait_for
from tests.support.web import serving
from trainer.twin.survey import DEVICE

STRANGER = 0x02AABBCCDDEE


def test_saving_keeps_what_the_editor_does_not_show_and_the_file_with_its_comments(site_file):
    written = site_file.read_text().replace("yaw = 30", "yaw = 30, antennas = [[0, 0.1, 0]]") + "# Measured twice.\n"
    site_file.write_text(written)
    before = read_site(site_file)
    with serving(site_file) as client:
        setup = client.get("setup")
        first = client.ask("PUT", "/api/site", {"site": setup["site"], "version": setup["site_version"]}).json
        assert read_site(site_file) == before
        assert client.ask("PUT", "/api/site", {"site": setup["site"] | {"height": 3}, **first}).status == 200
        assert site_file.with_name("site.toml.bak").read_text() == written

        stale = client.ask("PUT", "/api/site", {"site": setup["site"], **first})
        assert "changed elsewhere" in stale.error
        assert read_site(site_file).height == 3


def test_an_invalid_site_is_named_and_not_saved(tmp_path):
    bow_tie = {"name": "x", "outline": [[0, 0], [4, 4], [4, 0], [0, 4]], "router": [{"name": "a"}]}
    with serving(tmp_path / "site.toml") as client:
        assert client.get("setup")["site"] is None
        assert "crosses itself" in client.ask("PUT", "/api/site", {"site": bow_tie}).error
        assert "draw and save the plan" in client.ask("POST", "/api/recording", {"device": "phone"}).error
    assert not list(tmp_path.iterdir())


def test_files_changed_by_hand_show_up_with_their_problems(site_file, flat):
    shutil.copy(flat.model, site_file.with_name("model.onnx"))
    with serving(site_file) as client:
        assert not client.get("setup", lambda setup: setup["model"])["model"]["outdated"]
        revision = client.get("live")["revision"]
        assert client.get("live")["revision"] == revision
        site_file.write_text(site_file.read_text().replace("yaw = 30", "yaw = 60"))
        assert client.get("live")["revision"] != revision
        assert client.get("setup")["model"]["outdated"]

        (site_file.parent / "survey").mkdir()
        (site_file.parent / "survey" / "points.csv").write_text("point,x,y\ngone,1,1\n")
        assert "points.csv" in client.get("setup")["survey_problem"]
        site_file.write_text("name = ")
        assert "site.toml" in client.get("setup")["site_problem"]


def test_a_placement_of_a_newer_format_is_left_alone(site_file, caplog):
    site_file.with_name("site.toml.picture").write_bytes(b"\xff\xd8\xff")
    placement = {"format": 2, "x": 0, "y": 0, "width": 1, "height": 1}
    site_file.with_name("site.toml.picture.json").write_text(json.dumps(placement))
    with serving(site_file) as client:
        assert client.get("setup")["picture"] is None
    assert "format 2" in caplog.text and "upgrade" in caplog.text


def test_only_listed_devices_are_located_and_others_appear_only_in_the_picker(flat, tmp_path):
    settings = {"survey": tmp_path / "survey", "state": tmp_path / "state.json"}
    with serving(flat.model, **settings) as client, Feeder(client.hub.address, flat.steps, (DEVICE, STRANGER)):
        live = client.get("live?posterior=phone", lambda live: live["posterior"])
        assert [fix["device"] for fix in live["fixes"]] == ["phone"]
        cells = np.array(live["posterior"]["cells"])
        mean = np.average(cells[:, :2], axis=0, weights=cells[:, 2])
        assert mean == pytest.approx([live["fixes"][0]["x"], live["fixes"][0]["y"]], abs=0.25)
        assert client.get("live")["posterior"] is None

        senders = client.get("senders", lambda answer: len(answer["senders"]) == 2)["senders"]
        assert {row["mac"] for row in senders} == {"02:00:00:00:00:01", "02:aa:bb:cc:dd:ee"}
        for route in ["/api/live", "/api/setup", "/api/health", "/health", "/metrics"]:
            assert b"aa:bb" not in client.ask("GET", route).body
        assert "not a listed device" in client.ask("POST", "/api/recording", {"device": "02:aa:bb:cc:dd:ee"}).error

        assert client.ask("POST", "/api/devices", {"name": "tag", "mac": "02AA.BBCC.DDEE"}).status == 200
        client.get("live", lambda live: len(live["fixes"]) == 2)
        assert client.ask("DELETE", "/api/devices/tag").status == 200
        client.get("live", lambda live: len(live["fixes"]) == 1)
    assert not any(b"aa:bb" in path.read_bytes() for path in tmp_path.rglob("*.*"))


def test_fixes_go_on_while_a_browser_reads_nothing_and_while_the_server_is_stuck(flat, monkeypatch):
    fixes, stuck, freed = [], threading.Event(), threading.Event()

    class Count(Listener):
        def on_fixes(self, new):
            fixes.extend(new)

    def more_fixes():
        wanted = len(fixes) + 5
        return wait_for(lambda: len(fixes) >= wanted, "more fixes")

    with serving(flat.model, Count()) as client, Feeder(client.hub.address, flat.steps), socket.socket() as slow:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        slow.connect(("127.0.0.1", client.port))
        slow.sendall(b"GET /api/live?posterior=phone HTTP/1.1\r\nHost: localhost\r\n\r\n" * 300)
        more_fixes()
        client.get("live", lambda live: live["fixes"])

        monkeypatch.setattr(HubSnapshot, "live", lambda *_: stuck.set() or (freed.wait() and {}))
        asking = threading.Thread(target=client.ask, args=("GET", "/api/live"))
        asking.start()
        try:
            wait_for(stuck.is_set)
            more_fixes()
        finally:
            freed.set()
            asking.join()


def test_a_fix_leaves_the_map_when_no_other_follows(monkeypatch):
    snapshot, now = HubSnapshot(rate_hz=10), [100.0]
    monkeypatch.setattr("edge.web.work.snapshot.monotonic", lambda: now[0])
    snapshot.on_fixes([("phone", Fix(DEVICE, 0, 1, 2, 1, 0, 1, "", ("a",), np.ones(1)))])
    now[0] += 3
    assert [(fix["x"], fix["y"]) for fix in snapshot.live(None)["fixes"]] == [(1, 2)]
    now[0] += 0.2
    assert snapshot.live("phone")["fixes"] == []


@pytest.mark.parametrize(("folder", "name"), [("trial", "trial"), ("flat #2", "home"), (".csiloc", "home")])
def test_a_first_plan_is_named_after_its_folder_if_that_is_a_valid_name(tmp_path, monkeypatch, folder, name):
    (tmp_path / folder).mkdir()
    monkeypatch.chdir(tmp_path / folder)
    with serving(Path("site.toml")) as client:
        assert client.get("setup")["blank_site"]["name"] == name
