"""From a turned router, through the drift notice and adapting, to a better model in use, all on a phone."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from edge.locate import Localizer, load_model, locate_still
from edge.site import open_survey, open_take
from tests.support.flat import CHEAP_FIT
from tests.support.live import Feeder
from tests.support.routers import Stroll
from tests.support.web import HANDSET, Finger, button, go_to, look_at, serving, tab
from trainer.twin import simulate_survey

pytest.importorskip("playwright")
from playwright.sync_api import expect

TURN_DEGREES, WALK_S = 45, 24


def error_m(path, survey):
    """The RMSE at spots that no model has seen."""
    model = load_model(path)
    fixes = [(locate_still(model, take.readings(model.features)), survey.points[take.name]) for take in survey.takes]
    return np.sqrt(np.mean([(fix.x - x) ** 2 + (fix.y - y) ** 2 for fix, (x, y) in fixes]))


def drift_after_a_walk(path, site, folder):
    simulate_survey(site, folder / "no", labels=0, walk_s=0, held_out=folder / "calm", tests=0, track_s=WALK_S)
    localizer = Localizer(model := load_model(path))
    localizer.push(open_take(folder / "calm" / "track", site).readings(model.features))
    assert localizer.advance(1e12)
    return localizer.drift()


def test_a_turned_router_is_noticed_and_a_walk_mends_the_model(
    browser, site_file, flat, trainer, tmp_path, monkeypatch
):
    monkeypatch.setattr("edge.locate.monitor.drift.MEMORY_S", 20.0)
    model, survey = tmp_path / "model.onnx", tmp_path / "survey"
    simulate_survey(flat.site, survey, labels=0, walk_s=40, marks=30)
    (survey / "walk" / "simulated.txt").unlink()  # Or the hub would not fit it together with a take of its own.
    assert trainer("fit", site_file, survey, "--out", model, *CHEAP_FIT)[0] == 0
    assert drift_after_a_walk(model, flat.site, tmp_path) < 0.8  # So the notice is for the turn.
    a, b, c = flat.site.routers
    turned = replace(flat.site, routers=(a, b, replace(c, yaw=c.yaw + TURN_DEGREES)))
    stroll = Stroll(turned, tmp_path, WALK_S)
    simulate_survey(turned, tmp_path / "none", labels=0, walk_s=0, held_out=tmp_path / "spots", tests=30, track_s=0)

    with (
        serving(site_file) as client,
        stroll.feeder(client.hub.address) as feeder,
        tab(browser, client.url + "#survey", HANDSET) as page,
    ):
        finger = Finger(page)
        client.get("live", lambda live: live["fixes"])
        go_to(page, "Live")
        feeder.steps = stroll.frames
        expect(page.locator("aside")).to_contain_text("The site has drifted")
        finger.tap(page.locator("#panel-handle"))
        expect(page.get_by_role("link", name="Go to Fit")).to_be_in_viewport()
        look_at(page, "drift")

        feeder.steps = stroll.at(0)
        go_to(page, "Survey")
        finger.tap(button(page, "Start walking"))
        expect(page.locator("#recording")).to_be_visible()
        for step in stroll.walk(feeder, 6):
            finger.tap_map(stroll.xy[step])
        finger.tap(button(page, "Stop and keep"))
        finger.tap(page.get_by_role("link", name="Next: fit the model"))
        finger.tap(button(page, "Adapt the model"))
        (ending := page.locator(".comparison, #fit-outcome.problem")).wait_for(timeout=600_000)
        assert "is better" in ending.inner_text()
        expect(page.locator("aside")).to_contain_text(re.compile(r"outer c\b.*(turned|seems to face)"))
        page.locator("#comparison").scroll_into_view_if_needed()
        look_at(page, "adapted")
        client.get("health", lambda health: health["model"] == load_model(model).identity)
    spots = open_survey(tmp_path / "spots", flat.site)
    before, after = error_m(tmp_path / "model.previous.onnx", spots), error_m(model, spots)
    assert after < before


def test_a_hub_keeps_a_walking_phones_frames_once_daily_use_is_on(site_file, flat, monkeypatch):
    monkeypatch.setattr("edge.survey.daily.LONGEST_S", 3.0)
    shutil.copy(flat.default_model, site_file.with_name("model.onnx"))
    with serving(site_file) as client, Feeder(client.hub.address, flat.steps):
        client.get("health", lambda health: health["fixes"] > 20)
        assert not site_file.with_name("survey").exists()
        client.ask("PUT", "/api/daily", {"daily_use": True})
        assert client.get("setup", lambda setup: setup["takes"])["takes"][0]["daily"]
        assert open_survey(site_file.with_name("survey"), flat.site).takes[0].routers == flat.site.router_names
