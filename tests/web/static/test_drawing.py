"""Nothing that is drawn or typed in the editor is lost: on a phone by touch, in two tabs, and over a reload."""

import re
from contextlib import contextmanager

import matplotlib.image
import numpy as np
import pytest
from playwright.sync_api import expect

from edge.site import read_site
from edge.web.work.planfiles import PlanFiles
from tests.support.waiting import wait_for
from tests.support.web import (
    DESKTOP,
    HANDSET,
    Finger,
    button,
    drag,
    enter,
    look_at,
    pixels,
    saved_plan,
    serving,
    tab,
    tap,
)


@contextmanager
def editing(browser, path, screen=DESKTOP, **settings):
    with serving(path, **settings) as client, tab(browser, client.url + "#plan", screen) as page:
        expect(page.locator(".outline")).to_be_attached()
        yield page


def tool(page, name):
    return page.get_by_role("group", name="Drawing tools").get_by_role("button", name=name)


def draw_wall(page, x):
    tool(page, "Wall").click()
    tap(page, (x, 1), (x, 3))


def upload(page, folder):
    matplotlib.image.imsave(folder / "scan.png", np.ones((50, 80, 3)))
    page.locator("#picture-file").set_input_files(folder / "scan.png")
    expect(page.locator("#hint")).to_contain_text("a length that you know")


def test_on_a_phone_typed_text_outlives_a_tap_on_the_map(browser, site_file):
    with editing(browser, site_file, HANDSET) as page:
        finger = Finger(page)
        for kind, label, text in (("Zone", "Zone name", "den"), ("Obstacle", "Height, m", "1.45")):
            finger.tap(tool(page, kind))
            finger.tap_map((1, 1), (3, 3))
            finger.tap(button(page, "Finish"))
            finger.tap(field := page.get_by_label(label, exact=True))
            page.keyboard.press("Control+a")
            page.keyboard.type(text)
            look_at(page, f"typing-{text}")
            finger.tap_map((6, 2.5))
            expect(page.locator(".handle")).to_have_count(1)
            expect(field).to_have_value(text)
        site = saved_plan(page, site_file)
        assert (site.zones[2].name, site.obstacles[0].height) == ("den", 1.45)


def test_on_a_phone_the_map_stays_under_the_finger_and_a_tap_on_it_presses_nothing_else(browser, site_file):
    with editing(browser, site_file, HANDSET) as page:
        finger, start, end = Finger(page), pixels(page, (4, 4.6)), pixels(page, (6, 3))
        box = page.locator("#map").bounding_box()
        finger.drag(start, end)
        assert page.locator("#map").bounding_box() == box
        assert saved_plan(page, site_file).routers[2].position[:2] == pytest.approx((6, 3), abs=0.11)

        finger.tap_map((4, -0.9))
        finger.tap(tool(page, "Wall"))
        page.evaluate("addEventListener('click', ({ target }) => (window.clicked = target.outerHTML), true)")
        for up in (200, 12):
            finger.tap((box["x"] + 140, box["y"] + box["height"] - up))
        expect(page.locator(".wall")).to_have_count(1)
        assert (page.evaluate("window.clicked"), page.locator("#map").bounding_box()) == (None, box)


def test_on_a_phone_corners_may_lie_close_and_each_can_be_taken_back_or_deleted(browser, site_file):
    corners = [(1, 1), (3, 1), (3, 1.5), (2.5, 1.5), (2.5, 3), (1.5, 3), (1, 1.5)]
    with editing(browser, site_file, HANDSET) as page:
        finger = Finger(page)
        finger.tap(tool(page, "Obstacle"))
        finger.tap_map(*corners[:4], (5, 3))
        expect(page.locator(".handle")).to_have_count(5)
        finger.tap(button(page, "Back"))
        finger.tap_map(*corners[4:])
        look_at(page, "corners")
        finger.tap_map(corners[0])
        assert np.allclose(saved_plan(page, site_file).obstacles[0].outline, corners, atol=0.01)

        finger.tap(tool(page, "Select"))
        finger.tap_map(corners[2])
        look_at(page, "corner")
        finger.tap(button(page, "Delete corner"), times=2)
        assert np.allclose(saved_plan(page, site_file).obstacles[0].outline, corners[:2] + corners[3:], atol=0.01)


def test_what_two_tabs_draw_is_all_saved(browser, site_file):
    with editing(browser, site_file) as a, tab(browser, a.url) as b:
        draw_wall(b, 2)
        saves = []  # It learns of the other's save only by its own.
        b.on("request", lambda request: request.method == "PUT" and saves.append(request))
        b.route("**/api/live*", lambda route: route.continue_() if saves else route.abort())
        expect(b.locator("#offline")).to_be_visible()
        draw_wall(a, 6)
        enter(a, "Site name", "den")
        saved_plan(a, site_file)
        button(b, "Save plan").click()
        expect(b.locator("#plan-saved")).to_be_visible()
        site = read_site(site_file)
        assert (site.name, sorted(wall.start[0] for wall in site.walls)) == ("den", [2, 6])
        expect(a.locator(".wall")).to_have_count(2)
        button(a, "Undo").click()
        button(a, "Undo").click()
        assert [wall.start[0] for wall in saved_plan(a, site_file).walls] == [2]


def test_a_save_whose_answer_is_lost_or_that_is_clicked_twice_is_no_conflict(browser, site_file):
    with editing(browser, site_file) as page:
        draw_wall(page, 2)
        page.route("**/api/site", lambda route: (route.fetch(), route.abort()), times=1)
        button(page, "Save plan").click()
        expect(page.locator("#plan-saved")).to_be_visible()
        expect(page.locator("#plan-problem")).to_have_text("")

        draw_wall(page, 3)
        held = []
        page.route("**/api/site", lambda route: held.append(route))
        button(page, "Save plan").dblclick()
        page.keyboard.press("Control+s")
        wait_for(lambda: page.evaluate("1") and held, "the request")
        [request] = held
        request.continue_()
        expect(page.locator("#plan-saved")).to_be_visible()
        assert len(held) == 1 and len(read_site(site_file).walls) == 2


def test_a_half_drawn_shape_and_half_typed_text_outlive_a_save_a_reload_and_a_new_sign_in(browser, site_file):
    token = site_file.with_name("token")
    with serving(site_file, web_token_file=token) as client, tab(browser, client.url + "#plan") as page:

        def sign_in():
            page.get_by_label("Token").fill(token.read_text().strip())
            button(page, "Sign in").click()

        sign_in()
        draw_wall(page, 2)
        tool(page, "Zone").click()
        tap(page, (5, 1), (7, 1))
        saved_plan(page, site_file)
        expect(page.locator("#plan-saved")).to_be_hidden()
        page.get_by_label("Site name").fill("cotta")
        page.reload()
        expect(page.get_by_label("Site name")).to_have_value("cotta")
        tap(page, (7, 3))
        page.get_by_label("Site name").fill("cottage")
        page.context.clear_cookies()
        sign_in()
        button(page, "Finish").click()
        site = saved_plan(page, site_file)
        assert (site.name, site.zones[2].outline, len(site.walls)) == ("cottage", ((5, 1), (7, 1), (7, 3)), 1)


def test_undo_and_delete_take_what_was_last_touched(browser, site_file):
    files = PlanFiles(site_file)
    with editing(browser, site_file) as page:
        draw_wall(page, 2)
        tool(page, "Zone").click()
        tap(page, (5, 1), (7, 1), (7, 3))
        button(page, "Undo").click()
        expect(page.locator(".handle")).to_have_count(2)
        button(page, "Cancel").click()

        upload(page, site_file.parent)
        tap(page, (1, 2), (3, 2))
        page.get_by_label("Real length").fill("3")
        button(page, "Scale").click()
        expect(page.locator("#hint")).to_contain_text("select")
        wait_for(lambda: files.pictures()[""]["width"] == pytest.approx(12, rel=0.02), "the new scale")
        button(page, "Undo").click()
        wait_for(lambda: files.pictures()[""]["width"] == 8, "the old scale")
        expect(button(page, "Redo")).to_be_enabled()

        button(page, "Outline").last.click()
        drag(page, pixels(page, (8, 5)), pixels(page, (9, 6)))
        for _ in range(2):
            page.keyboard.press("Delete")
        site = saved_plan(page, site_file)
        assert (site.outline, len(site.walls)) == (((0, 0), (8, 0), (0, 5)), 1)


def test_a_removed_picture_comes_back_by_undo_or_from_the_bin(browser, site_file):
    with editing(browser, site_file) as page:
        upload(page, site_file.parent)
        for way in ("Undo", re.compile("Bring back The picture")):
            button(page, "Remove picture").click()
            expect(page.locator("#picture-problem")).to_contain_text("in the bin")
            expect(page.locator(".picture")).to_have_count(0)
            page.get_by_text("Bin: 1 item").click()
            button(page, way).click()
            expect(page.locator(".picture")).to_have_count(1)


def test_a_plan_comes_back_from_the_bin_under_what_is_being_drawn(browser, site_file):
    with editing(browser, site_file) as page:
        draw_wall(page, 2)
        saved_plan(page, site_file)
        draw_wall(page, 6)
        page.get_by_text("Bin: 1 item").click()
        button(page, re.compile("Bring back The plan")).click()
        expect(page.get_by_text("your changes were added to it")).to_be_visible()
        look_at(page, "merged")
        assert [wall.start[0] for wall in saved_plan(page, site_file).walls] == [6]


def test_pictures_stay_with_their_own_floors(browser, site_file):
    files = PlanFiles(site_file)
    with editing(browser, site_file) as page:

        def add_floor():
            button(page, "Add a floor above").click()
            button(page, "Copy the faint outline").click()
            saved_plan(page, site_file)

        upload(page, site_file.parent)
        add_floor()
        for _ in range(2):
            button(page, "Undo").click()
        assert not saved_plan(page, site_file).floors
        expect(page.locator(".picture")).to_have_count(1)

        add_floor()
        upload(page, site_file.parent)
        button(page, "Remove this floor").click()
        add_floor()
        expect(page.locator(".picture")).to_have_count(0)
        assert list(files.pictures()) == ["ground"]


def test_what_lies_off_the_plan_is_saved_with_a_warning_that_leads_to_it(browser, site_file):
    site_file.write_text(site_file.read_text().replace("[7.6, 0.4, 2]", "[9.5, 0.4, 2]"))
    with editing(browser, site_file, HANDSET) as page:
        finger = Finger(page)
        finger.tap_map((4, 4.6))
        enter(page, "Above the floor, m", "3.4")
        saved_plan(page, site_file)
        expect(page.locator("#plan-saved")).to_contain_text("2 warnings")
        expect(page.locator(".plan-warning")).to_contain_text(["Router b lies 1.5 m outside", "above the ceiling"])
        look_at(page, "warnings")
        finger.tap(button(page, "Show").first)
        expect(page.get_by_label("Router name")).to_have_value("b")
        enter(page, "Router name", "A")
        finger.tap(button(page, "Save plan"))
        expect(page.locator("#plan-problem")).to_contain_text("Another router is called A")


def test_the_accuracy_estimate_goes_on_after_a_failed_request(browser, site_file):
    done = {"state": "done", "spacing": 1, "floors": {"": [[1, 1, 0.7]]}}
    answers = iter([{"state": "running"}, None, done])

    def answer(route):
        body = next(answers) if route.request.method == "GET" else {}
        return route.abort() if body is None else route.fulfill(json=body)

    with editing(browser, site_file) as page:
        page.route("**/api/accuracy", answer)
        page.get_by_label("Show the accuracy to expect").check()
        expect(page.locator("#accuracy-words")).to_contain_text("within 0.7 m on half")
