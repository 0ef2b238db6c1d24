"""The survey's routes: whatever the page asks, and whatever fails meanwhile, no whole take is lost."""

import errno
import hashlib
import os
import random
import shutil
import sys
from urllib.parse import quote

from edge.bin import Bin
from edge.site import open_survey, read_points
from tests.support.flat import PATIENT_S, PHONE_FLAG
from tests.support.live import Feeder
from tests.support.waiting import Process, free_port
from tests.support.web import Client, serving


def digest(take):
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(take.glob("*.pcap")))).hexdigest()


def heard(client, frames=3):
    client.get("live", lambda live: not live["recording"] or max(live["recording"]["frames"].values()) >= frames)


def test_random_requests_dropouts_and_kills_leave_every_whole_take_in_the_survey_or_the_bin(site_file, flat):
    home, rng, survey = site_file.parent, random.Random(22), site_file.with_name("survey")
    web, address = f"127.0.0.1:{free_port()}", f"tcp://127.0.0.1:{free_port()}"
    (home / "hub.toml").write_text(f'web = "{web}"\nlisten = "{address}"\ninsecure = true\nmax_age_s = {PATIENT_S}')
    client, words = Client(None, f"http://{web}/"), [sys.executable, "-m", "edge", "hub", home, PHONE_FLAG]
    whole, reasons = {}, set()

    def check():
        """Every take that was ever whole is there, with the point that it had."""
        setup = client.get("setup")
        assert setup["survey_problem"] is None
        points = read_points(survey / "points.csv", flat.site) if (survey / "points.csv").exists() else {}
        found = {digest(survey / take["name"]): points.get(take["name"]) for take in setup["takes"]}
        found |= {digest(it.path): it.facts["xy"] and tuple(it.facts["xy"]) for it in Bin(survey, "take").items()}
        assert whole.items() <= found.items()
        whole.update(found)
        reasons.update(item["why"] for item in setup["bin"])
        return [take["name"] for take in setup["takes"]], [item["id"] for item in setup["bin"]]

    def meddle(names, ids):
        name, id = rng.choice(names or ["none"]), rng.choice(ids or ["take-0-0"])
        tap = {"elapsed": 0, "xy": [rng.uniform(1, 7), 2]}
        requests = [("DELETE", f"takes/{name}"), ("POST", f"bin/{id}"), ("PUT", f"recording/marks/{name}", tap)]
        method, route, *body = rng.choice(requests)
        for _ in range(rng.choice([1, 2])):  # As from a double tap.
            assert client.ask(method, f"/api/{route}", *body).status in (200, 400)

    with Process(words, home / "hub.log") as hub, Feeder(address, flat.steps, rate_hz=50) as feeder:
        hub.logged("listening for agents")
        for end in rng.sample(["stop"] * 18 + ["discard"] * 3 + ["kill"] * 3, 24):
            meddle(*check())
            names, ids = check()
            body = {"device": "phone", "xy": rng.choice([None, [round(rng.uniform(1, 7), 2), 2]]), "seconds": 600}
            body["name"] = rng.choice([None, *names[-2:]])
            feeder.muted = set(rng.sample(flat.site.router_names, rng.choice([0, 0, 1, 2])))
            assert client.ask("POST", "/api/recording", body).status == 200
            heard(client, rng.choice([2, 12]))
            feeder.muted = set(flat.site.router_names)
            meddle(names, ids)
            count = len(whole)
            if end == "kill":
                hub.kill()
                hub.start()
                hub.logged("listening for agents")
            else:
                client.ask(*{"stop": ("POST", "/api/recording/stop"), "discard": ("DELETE", "/api/recording")}[end])
            check()
            assert len(whole) == count + 1
        assert "Traceback" not in hub.log
    assert reasons >= {"removed", "replaced", "discarded", "a poorer redo"}
    assert open_survey(survey, flat.site).takes


def test_a_take_of_any_name_is_removed_and_brought_back(site_file, flat):
    names = ["{a}", "a}b{", "50% #1?", "'=x", "höhe"]
    for name in names:
        shutil.copytree(flat.survey / "p001", site_file.with_name("survey") / name)
    with serving(site_file) as client:
        ids = [client.ask("DELETE", f"/api/takes/{quote(name, safe='')}").json["binned"] for name in names]
        assert client.get("setup")["takes"] == []
        assert [client.ask("POST", f"/api/bin/{id}").status for id in ids[1:]] == [200] * 4
        client.ask("DELETE", "/api/bin?kind=take")
        setup = client.get("setup")
        assert ({take["name"] for take in setup["takes"]}, setup["bin"]) == (set(names[1:]), [])


def test_a_late_request_does_not_reach_the_next_recording(site_file):
    with serving(site_file) as client:
        client.ask("POST", "/api/recording", {"device": "phone"})
        assert "has ended" in client.ask("PUT", "/api/recording/marks/1?id=old", {"elapsed": 0, "xy": [1, 1]}).error
        client.ask("DELETE", "/api/recording?id=old")
        assert client.get("live")["recording"]["marks"] == []


def test_a_disk_that_fills_in_a_take_still_lists_the_takes_and_removing_one_saves_it(site_file, flat, monkeypatch):
    old = shutil.copytree(flat.walk, site_file.with_name("survey") / "old")

    def refuse(_):
        if old.exists():
            raise OSError(errno.ENOSPC, "No space left on device")

    with serving(site_file) as client, Feeder(client.hub.address, flat.steps):
        client.ask("POST", "/api/recording", {"device": "phone", "xy": [1, 1], "seconds": 600})
        heard(client)
        monkeypatch.setattr(os, "fsync", refuse)
        client.ask("POST", "/api/recording/stop")
        setup = client.get("setup")
        assert [take["name"] for take in setup["takes"]] == ["old"] and "disk is full" in setup["survey_problem"]
        assert client.ask("DELETE", "/api/takes/old").json == {"binned": ""}
        assert [(take["name"], take["xy"]) for take in client.get("setup")["takes"]] == [("p001", [1, 1])]
