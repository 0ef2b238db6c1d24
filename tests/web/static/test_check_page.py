"""The router check and the phone's own traffic, on the page in Chromium and by their routes."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from edge.router.check import SIDES
from tests.support.live import Feeder
from tests.support.radio import nexmon
from tests.support.radio.held import Held
from tests.support.waiting import wait_for
from tests.support.web import HANDSET, button, picture_of, serving, tab

# Headless Chromium has no screen to hold, so the test counts what the page asks of it.
WAKE_LOCK = """
    window.locks = 0;
    navigator.wakeLock.request = async () => (window.locks++, { release: () => window.locks-- });
"""


def frames(held, side):
    return np.split(nexmon.stacked(held.payloads(side * 0.15)), held.frames)


def uploads_of(page):
    sizes = []
    page.on("response", lambda it: it.url.endswith("/traffic") and it.ok and sizes.append(it.request.post_data_buffer))
    page.evaluate(WAKE_LOCK + "0")
    return sizes


def test_a_router_with_a_loose_antenna_is_checked_from_a_phone(browser, site_file, monkeypatch):
    monkeypatch.setattr("edge.web.routes.check.POSE_S", 2.0)
    held = Held(loss_db=(0, 17, 0, 0))
    with (
        serving(site_file) as client,
        Feeder(client.hub.address, {"a": frames(held, 0)}, rate_hz=50) as feeder,
        tab(browser, client.url + "#survey", HANDSET) as page,
    ):
        uploads, dialog = uploads_of(page), page.locator("dialog")
        button(page, "Check a").click()
        for number, side in enumerate(SIDES.values(), 1):
            expect(dialog).to_contain_text(f"{number} of 3")
            picture_of(page, f"check-{number}")
            feeder.steps["a"] = frames(held, side)
            button(page, "Measure").click()
        expect(dialog).to_contain_text("The left antenna (core 1) seems loose")
        expect(dialog).to_contain_text("follow the stock layout")
        picture_of(page, "check-result")
        assert uploads
        with page.expect_download() as saving:
            page.get_by_role("link", name="Save the report").click()
        assert json.loads(saving.value.path().read_text())["level"] == "warn"

        button(page, "Check again").click()
        feeder.muted.add(nexmon.DEVICE)
        client.get("health", lambda health: health["routers"]["a"]["state"] != "starting")
        button(page, "Measure").click()
        expect(dialog).to_contain_text("Wi-Fi 6 or 7")
        picture_of(page, "check-unheard")


def test_while_it_records_the_page_uploads_long_frames_and_keeps_the_screen_awake(browser, site_file):
    with serving(site_file) as client, tab(browser, client.url + "#survey", HANDSET) as page:
        uploads = uploads_of(page)
        expect(page.locator("#survey-device")).to_contain_text("phone")
        assert not uploads and page.evaluate("locks") == 0
        client.ask("POST", "/api/recording", {"device": "phone"})
        wait_for(lambda: page.evaluate("locks") == 1 and len(uploads) >= 10)
        assert {len(body) for body in uploads} == {1200}
        client.ask("DELETE", "/api/recording")
        wait_for(lambda: page.evaluate("locks") == 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"router": "attic"}, "has no router 'attic'"),
        ({"device": "tag"}, "not a listed device"),
        ({"pose": "behind"}, "is not one"),
        ({"pose": "left"}, "begins in front"),
        ({"seconds": 31}, "cannot last 31 s"),
        ({"router": None}, "router: is missing"),
    ],
)
def test_a_bad_question_is_named(site_file, change, message):
    with serving(site_file) as client:
        client.get("check", lambda answer: "poses" in answer)
        answer = client.ask("POST", "/api/check", {"router": "a", "device": "phone", "pose": "front"} | change)
        assert answer.status == 400 and message in answer.error


def test_an_offline_router_is_told_from_an_unheard_phone_and_uploads_are_bounded(site_file):
    with serving(site_file) as client:
        client.get("check", lambda answer: "poses" in answer)
        assert "check a router first" in client.ask("GET", "/api/check/report").error
        question = {"router": "a", "device": "phone", "pose": "front", "seconds": 0.01}
        report = client.ask("POST", "/api/check", question).json["report"]
        assert "agent sends nothing" in report["findings"][0]["text"]
        assert [client.ask("POST", "/api/traffic", bytes(size)).status for size in (1200, 70_000)] == [204, 413]
