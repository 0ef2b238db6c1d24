"""The Survey and Fit steps under a finger."""

import shutil
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from edge.hub.config.settings import Device
from edge.locate import load_model
from edge.site import open_survey
from edge.site.takes.notes import TakeNote
from edge.survey.pace import ROUTERS
from tests.support.flat import PHONE
from tests.support.hub.verdicts import Trainer
from tests.support.live import Feeder
from tests.support.web import DESKTOP, HANDSET, Finger, button, go_to, look_at, serving, tab

pytest.importorskip("playwright")
from playwright.sync_api import expect

TABLET = Device("tablet", 0x02AABBCCDDEE)
# As Safari does, it gives the lock only just after a tap.
_WAKE_LOCK = """window.tapped = false;
addEventListener("pointerdown", () => { tapped = true; }, true);
navigator.wakeLock.request = async () => {
  if (!tapped) throw new DOMException("no tap", "NotAllowedError");
  return (window.lock = Object.assign(new EventTarget(), { released: false, release() { this.released = true; } }));
};"""


@pytest.fixture
def surveying(browser, site_file, flat):
    """A phone on the Survey step of a hub that hears two devices, and has the flat's first point and its walk."""
    survey = site_file.with_name("survey")
    for name in ("p001", "walk"):
        shutil.copytree(flat.survey / name, survey / name, ignore=shutil.ignore_patterns("simulated.txt"))
    (survey / "points.csv").write_text("point,x,y\np001,2,2\n")

    @contextmanager
    def opened(step="survey", screen=HANDSET):
        with (
            serving(site_file, devices=(TABLET, PHONE)) as client,
            Feeder(client.hub.address, flat.steps, (PHONE.mac, TABLET.mac)) as feeder,
            tab(browser, f"{client.url}#{step}", screen) as page,
        ):
            yield SimpleNamespace(client=client, feeder=feeder, page=page, finger=Finger(page), survey=survey)

    return opened


def heard(client, frames=2):
    return client.get("live", lambda it: it["recording"] and min(it["recording"]["frames"].values()) >= frames)


def takes(client):
    return {take["name"]: take for take in client.get("setup")["takes"]}


def test_a_redo_can_be_left_uses_the_takes_own_device_and_asks_if_it_is_poorer(surveying):
    with surveying() as it:
        page, finger, client = it.page, it.finger, it.client
        before = takes(client)
        expect(page.locator("#takes")).to_contain_text("Jun 15, 2025")
        finger.tap(button(page, "Redo walk"), times=2)
        look_at(page, "redo")
        finger.tap(button(page, "Cancel"))
        finger.tap(button(page, "Redo p001"))
        finger.tap_map((6, 3))
        expect(button(page, "Record here")).to_be_visible()
        assert client.get("live")["recording"] is None

        page.get_by_label("Time at a point").select_option("30")
        finger.tap(button(page, "Redo p001"))
        finger.tap(button(page, "Record p001 again"), times=2)
        assert heard(client)["recording"]["xy"] == [2, 2]
        client.ask("DELETE", "/api/recording")
        client.ask("POST", f"/api/bin/{client.get('live')['outcome']['binned']}")
        assert takes(client)["p001"]["device"] == before["p001"]["device"]
        expect(page.locator("#survey-outcome")).to_contain_text("Brought back p001")

        it.feeder.muted.add("c")
        finger.tap(button(page, "Redo walk"))
        client.get("health", lambda health: health["routers"]["c"]["quiet_s"] > 0.2)
        finger.tap(button(page, "Record walk again"))
        client.get("live", lambda live: live["recording"] and live["recording"]["frames"]["a"])
        finger.tap(button(page, "Stop and keep"))
        expect(page.locator("#survey-outcome")).to_contain_text("The new recording is poorer")
        expect(button(page, "Use the new one")).to_be_in_viewport(ratio=1)
        look_at(page, "poorer")
        assert takes(client)["walk"] == before["walk"]
        finger.tap(button(page, "Use the new one"), times=2)
        expect(page.locator("#takes")).to_contain_text("Not heard by c")
        finger.tap(page.get_by_text("Bin: 2 items"))
        finger.tap(button(page, "Bring back walk"), times=2)
        expect(page.locator("#takes")).not_to_contain_text("Not heard by c")
        look_at(page, "bin")

        finger.tap(button(page, "Remove walk"), times=2)
        expect(page.locator("#takes-title")).to_have_text("1 take")
        look_at(page, "removed")
        finger.tap(button(page, "Undo"))
        expect(page.locator("#takes-title")).to_have_text("2 takes")
        assert takes(client)["walk"] == before["walk"]


def test_a_walk_outlives_a_reload_a_second_page_a_silence_and_being_discarded(surveying, browser, flat):
    with surveying() as it, tab(browser, f"{it.client.url}#survey") as desk:
        page, finger, client = it.page, it.finger, it.client
        page.get_by_label("Device in your hand").select_option("phone")
        page.add_init_script(_WAKE_LOCK)
        page.reload()
        finger.tap(button(page, "Start walking"))
        heard(client)
        page.reload()
        expect(page.locator("#recording")).to_contain_text("will not keep the screen awake")
        look_at(page, "sleepy")
        finger.tap_map((1, 1))
        page.wait_for_function("() => window.lock?.released === false")
        expect(page.locator("#recording")).not_to_contain_text("awake")

        expect(desk.locator("#recording-title")).to_contain_text("1 tap")
        desk.locator("#map").click()
        expect(page.locator("#recording-title")).to_contain_text("2 taps")
        finger.tap_map((2, 1), (3, 1))
        finger.tap(button(page, "Undo tap"))
        for each in (desk, page):
            expect(each.locator("#recording-title")).to_contain_text("3 taps")
        look_at(desk, "walking")

        covered = page.locator(".uncovered").get_attribute("d")
        it.feeder.muted.add(PHONE.mac)
        expect(page.locator("#recording")).to_contain_text("No router hears the device")
        expect(page.locator("#map .router.good")).to_have_count(0)
        finger.tap_map((7, 4))
        expect(page.locator("#map .unheard")).to_have_count(1)
        assert page.locator(".uncovered").get_attribute("d") == covered
        look_at(page, "unheard")

        finger.tap(button(page, "Discard"), times=2)
        expect(page.locator("#survey-outcome")).to_contain_text("discarded")
        look_at(page, "discarded")
        finger.tap(button(page, "Keep it"))
        expect(page.locator("#takes")).to_contain_text("Left out: 1 of its 4 taps")
        assert page.evaluate("lock.released") and takes(client)["walk1"]["device"] == "02:00:00:00:00:01"
        look_at(desk, "takes")
    assert open_survey(it.survey, flat.site).marks["walk1"][:, 1].round().tolist() == [1, 4, 2]


@pytest.mark.parametrize("screen", [HANDSET, DESKTOP], ids=["phone", "desktop"])
def test_labels_daily_use_and_a_worse_model_on_the_page(surveying, site_file, flat, monkeypatch, screen):
    model, trainer = site_file.with_name("model.onnx"), Trainer(monkeypatch, flat, "worse")
    shutil.copy(flat.model, model)
    monkeypatch.setattr("edge.survey.pace.ROUTERS", ROUTERS._replace(here_s=1.0))
    with surveying("live", screen) as it:
        page, client = it.page, it.client
        press = it.finger.tap if screen is HANDSET else lambda locator, times=1: locator.click(click_count=times)
        client.get("live", lambda live: live["fixes"])
        for name, place in (("here1", button(page, "east")), ("here2", page.locator("#map"))):
            press(button(page, "I am here"))
            look_at(page, "here")
            press(place)
            expect(page.locator("#here")).to_contain_text(f"Saved {name}")
        survey = open_survey(it.survey, flat.site)
        assert survey.rooms == {"here1": "east"} and survey.points["here2"] == pytest.approx((4, 2.5), abs=0.1)

        TakeNote(1.8e9, 40, daily=True).write(shutil.copytree(it.survey / "walk", it.survey.with_name("daily")))
        it.survey.with_name("daily").rename(it.survey / "daily")
        go_to(page, "Fit")
        expect(page.locator("#fit-summary")).to_have_text("The survey has 3 points, 1 walk and 40 s of daily use.")
        press(button(page, "Adapt the model"))
        expect(page.locator("#candidate")).to_contain_text("1.41 m")
        look_at(page, "candidate")
        assert model.read_bytes() == flat.model.read_bytes()
        press(button(page, "Use the new"))
        expect(page.locator("#comparison")).to_be_visible()
        assert model.read_bytes() == trainer.made[0]
        press(button(page, "Bring back the previous model"), times=2)
        client.get("health", lambda health: health["model"] == load_model(flat.model).identity)

        press(page.get_by_label("Keep the listed devices' walks"))
        client.get("setup", lambda setup: setup["learning"]["daily_use"])
        look_at(page, "learning")
        press(page.get_by_role("link", name="See or delete 1 take"))
        expect(page.get_by_text("Daily use: 1 take, 40 s")).to_be_in_viewport()
        look_at(page, "daily")
        press(page.get_by_role("button", name="Delete them all"))
        client.get("setup", lambda setup: "daily" not in [take["name"] for take in setup["takes"]])
    assert model.read_bytes() == flat.model.read_bytes()
