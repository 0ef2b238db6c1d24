"""The page in Chromium: by keyboard, by touch, over a picture, with hostile names, and without its hub."""

import math
import re
import shutil

import matplotlib.image
import numpy as np
import pytest
from playwright.sync_api import expect

from edge.hub.config.settings import Device
from edge.hub.health.problems import MESSAGES, as_problems
from edge.hub.health.report import blank_report
from edge.hub.sources.nexmon.keys import add_key
from edge.locate import Fix
from edge.site import read_points
from edge.web.work.snapshot import HubSnapshot
from tests.support.live import Feeder, Wire
from tests.support.waiting import free_port, wait_for
from tests.support.web import (
    HANDSET,
    boxes,
    button,
    drag,
    enter,
    go_to,
    look_at,
    picture_of,
    pixels,
    saved_plan,
    serving,
    tab,
    tap,
)
from trainer.cli import main as trainer
from trainer.twin.survey import DEVICE


def press(page, keys):
    """`R`, `L`, `U` and `D` move a metre, and `r`, `l`, `u` and `d` a tenth; other words are keys."""
    for word in keys.split():
        for key in word if set(word) <= set("RLUDrlud") else [word]:
            arrow = {"r": "Right", "l": "Left", "u": "Up", "d": "Down"}.get(key.lower())
            page.keyboard.press(f"{'Shift+' * key.isupper()}Arrow{arrow}" if arrow else key)


def tab_to(page, target):
    for _ in range(60):
        if target.evaluate("(element) => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab never reaches {target}")


def saved(page, path):
    site = saved_plan(page, path, lambda page: page.keyboard.press("Control+s"))
    expect(page.locator("#plan-saved")).to_be_visible()
    return site


def test_a_site_is_drawn_and_surveyed_by_keyboard_alone(browser, tmp_path, flat):
    path = tmp_path / "site.toml"
    with serving(path) as client, Feeder(client.hub.address, {"a": flat.steps["a"]}), tab(browser, client.url) as page:
        expect(page.locator("#hint")).to_contain_text("Tap a corner")
        tab_to(page, page.locator("#map"))
        expect(page.locator("#readout")).to_have_text("x 6.0 m, y 5.0 m")
        press(page, "Enter LLLL Enter DDD Enter DD Enter Backspace RRRRUU Enter f")
        expect(page.locator("#hint")).to_contain_text("Tap where a stands")  # The agent that is calling.
        press(page, "lluu Enter 1 Enter LL Escape RR Enter Lu Enter 3 LU Enter U Enter")
        picture_of(page, "keyboard")
        site = saved(page, path)
        assert site.outline == ((6, 5), (2, 5), (2, 2), (6, 2))
        assert (site.routers[0].name, site.routers[0].position) == ("a", (4.8, 2.3, 2))
        assert (site.walls[0].start, site.walls[0].end) == ((3.8, 3.3), (3.8, 4.3))
        press(page, "1 Delete")
        assert not saved(page, path).walls
        press(page, "Control+z")
        assert saved(page, path) == site

        tab_to(page, page.get_by_role("link", name="Survey", exact=False).first)
        press(page, "Enter")
        expect(page.locator(".routers:visible")).to_contain_text("frames/s")
        page.get_by_label("Time at a point").select_option("30")
        tab_to(page, page.locator("#map"))
        press(page, "R Enter Enter")
        client.get("live", lambda live: live["recording"] and live["recording"]["frames"]["a"])
        expect(button(page, "Stop and keep")).to_be_focused()
        press(page, "Enter")
        expect(button(page, "Start walking")).to_be_focused()
        assert read_points(tmp_path / "survey" / "points.csv", site) == {"p001": (4.8, 4.3)}
        tab_to(page, button(page, "Remove p001"))
        press(page, "Enter")
        expect(page.locator("#takes-title")).to_have_text("0 takes")


def test_a_picture_is_scaled_by_one_length_and_the_plan_is_reshaped_by_dragging(browser, tmp_path):
    path, scan = tmp_path / "site.toml", np.ones((300, 400, 3))
    scan[48:52, 50:350] = scan[248:252, 50:350] = scan[50:250, 48:52] = scan[50:250, 348:352] = 0
    matplotlib.image.imsave(tmp_path / "scan.png", scan)
    with serving(path) as client, tab(browser, client.url) as page:

        def on_scan(column, row):
            pixels(page, (0, 0))  # Waits for the map to take its size.
            [box] = boxes(page, ".picture")
            return box["x"] + box["width"] * column / 400, box["y"] + box["height"] * row / 300

        (tmp_path / "scan.pdf").write_text("%PDF")
        page.locator("#picture-file").set_input_files(tmp_path / "scan.pdf")
        expect(page.locator("#picture-problem")).to_contain_text("Save it as PNG or JPEG")
        page.locator("#picture-file").set_input_files(tmp_path / "scan.png")
        expect(page.locator("#hint")).to_contain_text("a length that you know")
        for column in (50, 350):
            page.mouse.click(*on_scan(column, 250))
        page.get_by_label("Real length").fill("6")
        picture_of(page, "scale")
        button(page, "Scale").click()
        expect(page.locator("#hint")).to_contain_text("outer walls")
        for corner in ((50, 250), (350, 50)):
            page.mouse.click(*on_scan(*corner))
        button(page, "Finish").click()
        button(page, "Save plan").click()
        expect(page.locator("#plan-problem")).to_have_text("Place at least one router first.")
        tap(page, (2, 2))
        assert saved(page, path).outline == ((1, 1), (7, 1), (7, 5), (1, 5))

        button(page, "Select").click()
        drag(page, pixels(page, (2, 2)), pixels(page, (3, 2)))
        [handle] = wait_for(lambda: boxes(page, ".handle.turn"))
        drag(page, (handle["x"] + 6, handle["y"] + 6), pixels(page, (3, 4)))
        tap(page, (2, 1))
        drag(page, pixels(page, (4, 5)), pixels(page, (4, 5.5)))
        drag(page, pixels(page, (7, 1)), pixels(page, (7.5, 1)))
        picture_of(page, "traced")
        site = saved(page, path)
        assert (site.routers[0].position, site.routers[0].yaw) == ((3, 2, 2), 90)
        assert site.outline == ((1, 1), (7.5, 1), (7, 5), (4, 5.5), (1, 5))

        drag(page, pixels(page, (1, 5)), pixels(page, (4, 0.5)))
        button(page, "Save plan").click()
        expect(page.locator("#plan-problem")).to_contain_text("crosses itself")
        button(page, "Undo").click()
        button(page, "Router ap1").click()
        enter(page, "Facing, degrees", "")
        assert saved(page, path).routers[0].yaw is None


def test_on_a_phone_behind_a_token_names_stay_text_and_everything_fits(browser, tmp_path, flat):
    markup = "<img src=x onerror=alert(1)>"
    (tmp_path / "model.onnx").write_bytes(flat.model_renamed("west", markup))
    shutil.copytree(flat.walk, tmp_path / "survey" / markup)
    settings = {"devices": (Device(markup, DEVICE),), "web_token_file": tmp_path / "token"}
    with (
        serving(tmp_path / "model.onnx", **settings) as client,
        Feeder(client.hub.address, flat.steps),
        Wire(markup, client.hub.address) as stranger,
        tab(browser, client.url + "#live", HANDSET) as page,
    ):
        for token in ("wrong", (tmp_path / "token").read_text()):
            page.get_by_label("Token").fill(token.strip())
            button(page, "Sign in").tap()
            if token == "wrong":
                expect(page.locator("#problem")).to_have_text("That is not the token.")
                picture_of(page, "phone-sign-in")
        stranger.beat()
        expect(page.locator(".fix text")).to_have_text(markup)
        expect(page.locator(".zone-name").first).to_have_text(markup)
        expect(page.locator(".notice:visible")).to_contain_text([markup])
        button(page, f"Likely area: {markup}").tap()
        expect(page.locator(".posterior rect").first).to_be_attached()
        [map_box], [plan_box] = boxes(page, "#map"), boxes(page, ".outline")
        assert map_box["height"] > 0.75 * 720 and plan_box["height"] * plan_box["width"] > 0.48 * 390 * 720
        for step in ("Home", "Live", "Plan", "Routers", "Fit", "Settings", "Doctor", "Survey"):
            go_to(page, step)
            assert page.locator("main img").count() == 0
            look_at(page, f"markup-{step.lower()}")
        expect(page.locator("#takes strong")).to_have_text(markup)
        page.touchscreen.tap(*pixels(page, (2, 3)))
        expect(page.locator(".spot.chosen")).to_be_attached()
        expect(page.locator("#hint")).to_contain_text("2.0 m and 2.0 m from the walls")

        button(page, "Turn the map").tap()
        (left, y), (right, _) = pixels(page, (3, 2)), pixels(page, (5, 2))
        fingers = page.context.new_cdp_session(page)
        for kind, spread in (("touchStart", 0), ("touchMove", 15), ("touchMove", 40), ("touchEnd", None)):
            points = [] if spread is None else [{"x": left - spread, "y": y}, {"x": right + spread, "y": y}]
            fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        wait_for(lambda: math.dist(pixels(page, (3, 2)), (left - 40, y)) < 2, "the plan to follow two fingers")
        assert pixels(page, (5, 2)) == pytest.approx((right + 40, y), abs=2)

        assert page.evaluate("getComputedStyle(document.body).color") == "rgb(230, 234, 240)"
        page.emulate_media(color_scheme="light")
        assert page.evaluate("getComputedStyle(document.body).color") == "rgb(26, 33, 44)"


def test_the_live_map_shows_a_dead_router_a_true_ellipse_with_y_up_and_a_lost_hub(browser, flat, monkeypatch):
    snapshot, live = HubSnapshot(rate_hz=0.001), HubSnapshot.live
    snapshot.on_health(
        blank_report() | {"routers": {"a": _OFFLINE}, "problems": as_problems({"blind": MESSAGES["blind"]})}
    )
    monkeypatch.setattr(HubSnapshot, "live", lambda _, posterior_of: live(snapshot, posterior_of))
    covariance = np.array([[0.5, 0.3], [0.3, 0.4]])
    with serving(flat.model) as client, tab(browser, client.url + "#live") as page:
        expect(page.locator("#devices")).to_contain_text("not heard")
        expect(page.locator(".router.bad")).to_have_attribute("data-router", "a")
        expect(page.locator(".routers:visible")).to_contain_text("Plug it in")
        expect(page.locator(".notice:visible")).to_contain_text("Only this computer can reach the hub")
        snapshot.on_fixes([("phone", Fix(DEVICE, 0, 3, 2, 0.5, 0.3, 0.4, "west", ("a",), np.ones(1)))])
        expect(page.locator(".fix ellipse")).to_be_attached()
        origin, corner = np.array(pixels(page, (0, 0))), np.array(pixels(page, (1, 1)))
        assert corner[0] > origin[0] and corner[1] < origin[1]
        rim = np.array([(math.cos(angle), math.sin(angle)) for angle in range(7)]) @ np.linalg.cholesky(covariance).T
        radius = math.sqrt(-2 * math.log(0.05))
        for factor, held in ((0.98, True), (1.02, False)):
            points = origin + (corner - origin) * ((3, 2) + factor * radius * rim)
            assert page.evaluate(_HOLDS, points.tolist()) == [held] * len(rim)

        client.hub.stop()
        expect(page.locator("#offline")).to_be_visible()
        expect(page.locator(".fix")).to_have_count(0)


_OFFLINE = {"state": "offline", "rate": 0, "loss": 0, "problems": [{"code": "offline", "message": "plug it in"}]}
_HOLDS = """(points) => {
  const ellipse = document.querySelector(".fix ellipse");
  const fromWindow = ellipse.getScreenCTM().inverse();
  return points.map(([x, y]) => ellipse.isPointInFill(new DOMPoint(x, y).matrixTransform(fromWindow)));
}"""


def test_the_accuracy_to_expect_is_a_layer_of_the_saved_plan(browser, site_file):
    with serving(site_file) as client, tab(browser, client.url + "#plan", HANDSET) as page:
        page.get_by_label("Show the accuracy to expect").check()
        expect(page.locator("#accuracy-words")).to_contain_text("on half of this floor", timeout=600_000)
        look_at(page, "accuracy")
        layer = client.get("accuracy")
        errors = [error for _, _, error in layer["floors"][""]]
        assert len(errors) * layer["spacing"] ** 2 == pytest.approx(8 * 5, rel=0.15)
        assert f"within {np.quantile(errors, 0.5, method='lower'):.1f} m on half" in page.inner_text("#accuracy-words")
        cells = page.locator(".accuracy path").evaluate_all("(all) => all.map((it) => it.getAttribute('d')).join('')")
        assert cells.count("M") == len(errors)
        key = page.locator("#legend span").evaluate_all("(all) => all.map((it) => getComputedStyle(it).fill)")
        colours = np.array([re.findall(r"\d+", colour) for colour in key], float) / 255
        scale = matplotlib.colormaps["YlGnBu"](np.arange(256))[:, :3]  # That of `trainer plan`.
        apart = np.linalg.norm(colours[:, None] - scale, axis=2)
        assert apart.min(axis=1).max() < 0.03 and (np.diff(apart.argmin(axis=1)) > 0).all()
        enter(page, "Ceiling height, m", "3.3")
        expect(page.locator("#accuracy-words")).to_have_text("Save the plan to see it.")
        expect(page.locator(".accuracy path")).to_have_count(0)


def test_a_small_hub_over_plain_http_takes_a_model_and_asks_before_it_sends_a_secret(
    browser, site_file, flat, monkeypatch
):
    monkeypatch.setattr("edge.web.work.jobs._TRAINER_NEEDS", ("a_package_that_is_not_installed",))
    for module in ("server.guards", "routes.page"):
        monkeypatch.setattr(f"edge.web.{module}.is_private", lambda request: False)
    add_key(site_file.with_name("keys"), "a")
    with serving(site_file, keys=site_file.with_name("keys")) as client, tab(browser, client.url, HANDSET) as page:
        button(page, "Download its bundle: a").click()
        expect(page.locator("#router-cards")).to_contain_text("would cross the network unencrypted")
        look_at(page, "plain-routers")

        go_to(page, "Settings")
        for label, text in (("Broker's address", f"127.0.0.1:{free_port()}"), ("Username", "me"), ("Password", "x")):
            enter(page, label, text)
        button(page, "Save broker").click()
        expect(page.locator("#broker")).to_contain_text("so it was not sent")
        look_at(page, "plain-settings")
        page.get_by_label("Send the password").check()
        button(page, "Save broker").click()
        page.get_by_label("outside the building counts as away").click()
        setup = client.get("setup", lambda setup: setup["broker"] and setup["presence"]["away_when_outside"])
        assert setup["broker"]["has_password"]

        go_to(page, "Fit")
        expect(page.get_by_role("link", name="Download the survey")).to_be_visible()
        look_at(page, "plain-fit")
        page.locator("#model-file").set_input_files(flat.model)
        page.wait_for_url("**/#live")


@pytest.mark.parametrize(("width", "height"), [(320, 568), (568, 320)])
def test_on_a_small_phone_every_screen_is_named(browser, flat, width, height):
    phone = HANDSET | {"viewport": {"width": width, "height": height}}
    with serving(flat.model) as client, tab(browser, client.url, phone) as page:
        go_to(page, "Settings")
        named = ["Home", "Plan", "Routers", "Survey", "Fit", "Live", "Doctor", "Settings"]
        assert page.inner_text("nav").split() == named
        expect(page.locator("nav a").last).to_be_in_viewport(ratio=1)
        picture_of(page, "names")


def test_on_a_phone_the_lengths_of_a_new_rectangle_are_whole(browser, tmp_path):
    with serving(tmp_path / "site.toml") as client, tab(browser, client.url, HANDSET) as page:
        button(page, "Draw").click()
        expect(page.locator(".length")).to_have_count(4)
        look_at(page, "rectangle")
        assert all(0 <= box["x"] <= 390 - box["width"] for box in boxes(page, ".length"))


def test_on_a_phone_the_routers_leave_a_small_plan_in_view(browser, site_file):
    with serving(site_file) as client, tab(browser, client.url, HANDSET) as page:
        for step in ("Routers", "Fit"):
            go_to(page, step)
            look_at(page, f"small-{step.lower()}")
            [plan], marks = boxes(page, ".floor"), boxes(page, ".router rect")
            assert marks and all(mark["width"] < plan["width"] / 8 for mark in marks)


def test_the_routers_step_explains_itself(browser, site_file):
    with serving(site_file) as client, tab(browser, client.url + "#routers") as page:
        expect(page.locator("#routers-loopback")).to_contain_text(re.compile("dry run.*without --listen", re.DOTALL))
        expect(page.locator("#bundle-options")).to_contain_text("Without it, each router keeps its own.")
        look_at(page, "dry-run")


def test_one_frame_a_second_is_singular(browser, site_file, monkeypatch):
    sender = {"mac": "02:00:00:00:00:09", "rate": 1.2, "router": "a", "rssi_dbm": -50, "private": False}
    monkeypatch.setattr("edge.survey.Senders.heard", lambda _: [sender])
    with serving(site_file, devices=()) as client, tab(browser, client.url + "#survey") as page:
        expect(page.locator("#senders")).to_contain_text("1 frame/s")


def test_the_fit_step_says_that_a_model_was_fitted_to_simulated_takes(browser, flat):
    with serving(flat.model) as client, tab(browser, client.url + "#fit", HANDSET) as page:
        expect(page.locator("#fit-state")).to_contain_text("fitted to simulated takes")
        look_at(page, "simulated")


def test_the_tables_of_an_evaluations_report_fit_a_phone(browser, flat, tmp_path):
    report = tmp_path / "report.html"
    assert trainer(["evaluate", str(flat.model), str(flat.survey), "--report", str(report)]) == 0
    with tab(browser, report.as_uri(), HANDSET) as page:
        page.locator("summary").click()
        assert page.locator(".table").evaluate_all("(all) => all.every((it) => it.scrollWidth <= it.clientWidth)")
