"""From an empty folder to a live dot and Home Assistant, on a phone: a real hub, fit, broker and Chromium."""

import itertools
import math
import os
import re
import sys

import numpy as np
from playwright.sync_api import expect

from edge.csi import read_capture
from edge.site import open_survey, read_site
from tests.support.broker import Mosquitto, Subscriber
from tests.support.flat import CHEAP_FIT, PATIENT_S
from tests.support.routers import Stroll, unpack, write_wheels
from tests.support.waiting import Process, free_port, wait_for
from tests.support.web import HANDSET, button, enter, go_to, look_at, nearer, pixels, tab, tap
from trainer.twin.survey import DEVICE

MAC, STRANGER = "02:00:00:00:00:01", 0x02AABBCCDDEE


def test_from_an_empty_folder_to_a_live_dot_and_home_assistant(browser, tmp_path):
    home, web, address = tmp_path / "home", f"127.0.0.1:{free_port()}", f"tcp://127.0.0.1:{free_port()}"
    home.mkdir()
    settings = f'max_age_s = {PATIENT_S}\nfit_options = "{" ".join(CHEAP_FIT)}"\nweb_token_file = "home/web-token"'
    (tmp_path / "hub.toml").write_text(settings)
    words = ["hub", home, "--web", web, "--https", "--listen", address, "--config", tmp_path / "hub.toml"]
    offline = os.environ | {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(write_wheels(tmp_path / "wheels"))}
    with (
        Process([sys.executable, "-m", "edge", *words], tmp_path / "hub.log", env=offline) as hub,
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as subscriber,
    ):
        hub.logged("listening for agents")
        with tab(browser, f"https://{web}/", HANDSET) as page:
            page.get_by_label("Token").fill((home / "web-token").read_text().strip())
            button(page, "Sign in").click()
            site = draw(page, home)
            keys, stroll = fetch_bundles(page, site, address, tmp_path), Stroll(site, tmp_path, 20)
            with stroll.feeder(address, macs=(DEVICE, STRANGER), keys=keys) as feeder:
                go_to(page, "Routers")
                expect(page.locator("#routers-title")).to_have_text("3 of 3 routers connected")
                look_at(page, "routers-up")
                survey(page, stroll, feeder, home)
                fit(page)
                ends = max(itertools.combinations(range(len(stroll.xy)), 2), key=lambda pair: apart(stroll, pair))
                for here, there in (ends, ends[::-1]):
                    feeder.steps = stroll.at(here)
                    wait_for(lambda: nearer(page, stroll.xy[here], stroll.xy[there]), "the dot")  # noqa: B023
                look_at(page, "live")

                go_to(page, "Settings")
                page.get_by_label("Broker's address").fill(broker.url)
                button(page, "Save broker").click()
                expect(page.locator("#broker-state")).to_have_text("Connected to the broker.")
                config = subscriber.wait("homeassistant/device/+/config", lambda it: '"den phone"' in it.text).json
                assert subscriber.wait(config["components"]["presence"]["state_topic"]).text == "home"
                assert subscriber.wait("csiloc/den/device/phone/position").json["floor"] == ""

                go_to(page, "Doctor")
                expect(page.locator("#doctor-summary")).to_contain_text(re.compile("0 faults|Everything works"))
                expect(page.locator("#findings")).to_contain_text("heard by ap")
                look_at(page, "doctor")

                go_to(page, "Settings")
                enter(page, "Away after, seconds", "1")
                button(page, "Save").click()
                expect(page.locator("#device-settings")).to_contain_text("Saved phone.")
                look_at(page, "settings")
                feeder.muted.add(DEVICE)
                go_to(page, "Live")
                expect(page.locator("#devices")).to_contain_text(re.compile(r"away, last seen \d+ seconds? ago"))
                expect(page.locator(".last-seen")).to_be_attached()
                look_at(page, "away")
        assert hub.stop() == 0
        assert "Traceback" not in hub.log


def apart(stroll, steps):
    return math.dist(*(stroll.xy[step] for step in steps))


def draw(page, home):
    expect(page.locator("#hint")).to_contain_text("Tap a corner of the outer walls")
    look_at(page, "empty")
    page.get_by_label("Depth, m").fill("5")
    button(page, "Draw").click()
    tap(page, (0.5, 0.5), (7.5, 0.5), (0.5, 4.5))
    button(page, "Wall").click()
    tap(page, (5, 0), (5, 2.5))
    for tool, corners in (("Obstacle", [(2, 2), (3, 3)]), ("Zone", [(5, 0), (8, 5)])):
        button(page, tool).click()
        tap(page, *corners)
        button(page, "Finish").click()
    enter(page, "Zone name", "study")
    enter(page, "Site name", "den")
    button(page, "Save plan").click()
    expect(page.locator("#plan-saved")).to_be_visible()
    look_at(page, "plan")
    site = read_site(home / "site.toml")
    assert (site.name, site.outline) == ("den", ((0, 0), (8, 0), (8, 5), (0, 5)))
    assert [router.position for router in site.routers] == [(0.5, 0.5, 2), (7.5, 0.5, 2), (0.5, 4.5, 2)]
    assert [router.yaw for router in site.routers] == [30, 150, 330]
    assert [(wall.start, wall.end) for wall in site.walls] == [((5, 0), (5, 2.5))]
    assert (site.obstacles[0].outline, site.zones[0].name) == (((2, 2), (3, 2), (3, 3), (2, 3)), "study")
    return site


def fetch_bundles(page, site, address, folder):
    """Each router's key file, out of the bundle that the page gives."""
    go_to(page, "Survey")
    expect(page.locator("#survey-unconnected")).to_be_visible()
    go_to(page, "Routers")
    keys = {}
    for name in site.router_names:
        button(page, f"Make its key: {name}").click()
        with page.expect_download() as saving:
            button(page, f"Download its bundle: {name}").click()
        settings, keys[name] = unpack(saving.value.path().read_bytes(), folder)
        assert (settings["ROUTER"], settings["HUB"]) == (name, address)
        expect(page.locator("#router-cards")).to_contain_text(
            f"csiloc router install {saving.value.suggested_filename}"
        )
    look_at(page, "routers")
    return keys


def survey(page, stroll, feeder, home):
    page.get_by_role("link", name="Next: survey").click()
    button(page, f"Choose {MAC}").click()
    look_at(page, "picker")
    button(page, "Add").click()
    expect(page.locator("#hint")).to_contain_text(" 0% is covered")
    button(page, "Start walking").click()
    expect(page.locator("#recording")).to_be_visible()
    tapped = []
    for step in stroll.walk(feeder, 15):
        page.touchscreen.tap(*pixels(page, stroll.xy[step]))
        tapped.append(stroll.xy[step])
    look_at(page, "walking")
    button(page, "Stop and keep").click()
    expect(page.locator("#hint")).to_contain_text(re.compile(r" ([3-9]\d|100)% is covered"))

    look_at(page, "survey")
    recorded = open_survey(home / "survey", read_site(home / "site.toml"))
    assert np.allclose(recorded.marks["walk1"][:, 1:], tapped, atol=0.05)
    assert {sender for path in home.glob("survey/*/*.pcap") for sender in read_capture(path).sender} == {DEVICE}


def fit(page):
    go_to(page, "Fit")
    expect(page.locator("#fit-summary")).to_contain_text("The survey has 1 walk with 1")
    look_at(page, "fit")
    button(page, "Fit the model").click()
    expect(page.locator("#fit-stage")).to_be_visible()
    look_at(page, "fitting")
    page.wait_for_url("**/#live", timeout=600_000)
    go_to(page, "Fit")
    expect(page.locator("#fit-state")).to_contain_text("A model is in use")
    expect(page.locator("#fit-state")).not_to_contain_text("simulated")
    look_at(page, "fitted")
    go_to(page, "Live")
