"""From ESPresense-companion's configuration to a live dot, on a phone, with nodes at their real pace."""

import re
import time

from playwright.sync_api import expect

from edge.site import open_survey, read_site
from tests.support.broker import Mosquitto
from tests.support.nodes import SECRET, Beacons
from tests.support.waiting import wait_for
from tests.support.web import HANDSET, button, go_to, look_at, nearer, pixels, serving, tab

CONFIG = f"""\
mqtt:
  password: hunter2
floors:
  - name: Ground
    bounds: [[0, 0, 0], [9, 5, 2.6]]
    rooms:
      - {{name: Kitchen, points: [[0, 0], [4.5, 0], [4.5, 5], [0, 5]]}}
      - {{name: Living Room, points: [[4.5, 0], [9, 0], [9, 5], [4.5, 5]]}}
nodes:
  - {{name: Kitchen, point: [0.5, 0.5, 2]}}
  - {{name: Pantry, id: esp_7, point: [0.5, 4.5, 2]}}
  - {{name: Living Room, point: [8.5, 0.5, 2]}}
  - {{name: Sofa, point: [8.5, 4.5, 2]}}
  - {{name: Car, stationary: false}}
devices:
  - id: irk:{SECRET}
"""
PLACES = {"kitchen": (0.5, 0.5, 2), "esp_7": (0.5, 4.5, 2), "living_room": (8.5, 0.5, 2), "sofa": (8.5, 4.5, 2)}
ID, WEST, EAST = f"irk:{SECRET}", (1.2, 1.2), (7.8, 3.8)


def test_from_a_companions_configuration_to_a_live_dot(browser, tmp_path):
    (home := tmp_path / "home").mkdir()
    sent = []
    with (
        Mosquitto(tmp_path) as broker,
        Beacons(broker.port, PLACES, {ID: WEST, "apple:1005:9-24": (4, 3)}) as nodes,
        serving(home / "site.toml", devices=(), state=home / "state.json") as client,
        tab(browser, client.url, HANDSET) as page,
    ):
        page.on("request", lambda request: request.method != "GET" and sent.append(request.post_data_buffer))
        expect(page.locator("#import")).to_be_visible()
        look_at(page, "nodes-empty")
        file = {"name": "config.yaml", "mimeType": "text/yaml", "buffer": CONFIG.encode()}
        page.locator("#companion-file").set_input_files(file)
        expect(page.locator("#imported")).to_contain_text("'Car' is disabled or moves about")
        look_at(page, "nodes-imported")

        page.get_by_role("link", name="Next: nodes").click()
        expect(page.locator("#routers-title")).to_have_text("0 of 4 nodes connected")
        look_at(page, "nodes-no-broker")
        page.get_by_label("Broker's address").fill(broker.url)
        button(page, "Save broker").click()
        expect(page.locator("#routers-title")).to_have_text("4 of 4 nodes connected")
        look_at(page, "nodes-up")

        page.get_by_role("link", name="Next: add a device").click()
        expect(page.locator("#senders")).to_contain_text("all devices of its model have this id")
        button(page, f"Choose irk:{SECRET[:4]}…").click()
        look_at(page, "nodes-picker")
        button(page, "Add").click()
        wait_for(lambda: time.sleep(0.3) or client.get("setup")["model"], "the first model", timeout_s=600)
        expect(page.locator("#survey-coverage")).to_contain_text(re.compile(r"plan alone.* \d+ minutes in all", re.S))
        look_at(page, "nodes-survey")

        go_to(page, "Live")
        wait_for(lambda: nearer(page, WEST, EAST), "the dot, from the plan alone")
        expect(page.locator("#devices")).to_contain_text("Kitchen")
        look_at(page, "nodes-live")

        go_to(page, "Survey")
        button(page, "Start walking").click()
        expect(page.locator("#recording")).to_be_visible()
        for taps, xy in enumerate((WEST, EAST), 1):
            nodes.devices = {ID: xy}
            wait_for(lambda: min(client.get("live")["recording"]["frames"].values()) >= taps)  # noqa: B023
            page.touchscreen.tap(*pixels(page, xy))
            expect(page.locator("#recording-title")).to_contain_text(f"{taps} tap")
        look_at(page, "nodes-walking")
        button(page, "Stop and keep").click()
        expect(page.locator("#survey-outcome")).to_contain_text(re.compile(r"Saved walk1: \d+ reports"))

        go_to(page, "Fit")
        expect(page.locator("#fit-state")).to_contain_text("made from the plan alone")
        look_at(page, "nodes-fit")
        go_to(page, "Live")
        wait_for(lambda: nearer(page, EAST, WEST), "the dot to follow")
        shown = page.content() + repr(client.get("setup"))

    survey = open_survey(home / "survey", read_site(home / "site.toml"))
    assert (survey.takes[0].signal, len(survey.marks["walk1"])) == ("rssi", 2)
    stored = [path.read_bytes() for path in home.rglob("*") if path.is_file()]
    for secret in (SECRET[:12], "hunter2"):
        assert secret not in shown + repr(sent) + repr(stored)
    assert "apple:" not in repr(stored)
