"""Home, people in Settings, the wall map and history's screens, in a browser on a real hub."""

import re
import shutil
import time
from datetime import UTC, datetime

from playwright.sync_api import expect

from edge import __version__
from edge.hub.config.people import Person
from edge.hub.config.settings import Address, Device
from edge.hub.history.labels import Label
from edge.hub.history.store import Store
from edge.hub.history.thinning import Spot
from tests.support.flat import PHONE
from tests.support.house import HOUSE_TOML
from tests.support.hub.supervisor import Supervisor
from tests.support.live import Feeder
from tests.support.waiting import free_port, wait_for
from tests.support.web import DESKTOP, HANDSET, Finger, button, go_to, look_at, serving, tab

WATCH, ROBOT = Device("watch", 0x0200000000A2), Device("robot", 0x0200000000A3)
NAME = "<b>Ada?"
ROOM = re.compile("west|east")


def test_on_a_phone_a_person_is_made_of_devices_and_home_says_where_they_are(browser, flat, tmp_path):
    with (
        serving(flat.model, state=tmp_path / "state.json", devices=(PHONE, WATCH, ROBOT)) as client,
        Feeder(client.hub.address, flat.steps, macs=(PHONE.mac, ROBOT.mac)),
        tab(browser, client.url, HANDSET) as page,
    ):
        expect(page.get_by_role("listitem", name="phone")).to_contain_text(ROOM)
        page.get_by_role("link", name="Add people").tap()
        expect(button(page, "Add a person")).to_be_in_viewport()
        button(page, "Add a person").tap()
        page.get_by_label("The person's name").fill("Ada")
        button(page, "Save person").tap()
        expect(page.locator("#person")).to_contain_text("Tick at least one device")
        for device in ("phone", "watch"):
            page.get_by_role("checkbox", name=device).check()
        expect(page.locator("#person")).not_to_contain_text("Tick at least one device")
        look_at(page, "person")
        button(page, "Save person").tap()
        button(page, "Change: Ada").tap()
        page.get_by_label("The person's name").fill(NAME)
        button(page, "Save person").tap()
        expect(page.locator("#people-settings")).to_contain_text(re.compile(rf"{re.escape(NAME)}\s*phone, watch"))
        assert client.hub.settings.people == (Person(NAME, ("phone", "watch")),)
        button(page, "Add a person").tap()
        expect(page.get_by_role("checkbox", name="watch")).to_be_disabled()
        button(page, "Cancel").tap()
        expect(page.locator("#version")).to_have_text(f"csiloc {__version__}")

        go_to(page, "Home")
        card = page.get_by_role("list", name="People").get_by_role("listitem", name=NAME)
        expect(card).to_contain_text(re.compile("by phone.*(west|east).*(just now|since)", re.DOTALL))
        expect(card).to_be_in_viewport(ratio=0.99)
        expect(page.locator(".rooms .occupied")).to_have_text(re.compile(rf"(west|east)\s+{re.escape(NAME)}\s*$"))
        expect(page.locator(".someone .label")).to_have_text([NAME, "robot"])
        look_at(page, "home")

        go_to(page, "Settings")
        button(page, f"Change: {NAME}").tap()
        button(page, "Remove person").tap()
        expect(page.locator("#people-settings li")).to_have_count(0)
        assert not client.hub.settings.people


def test_the_wall_map_in_another_sites_frame_outlives_a_restart_and_ends_when_revoked(browser, flat, tmp_path):
    model = tmp_path / shutil.copy(flat.model, tmp_path / "model.onnx")
    token = tmp_path / "token"
    settings = {"web": Address("127.0.0.1", free_port()), "people": (Person("Ada", ("phone",)),)}
    settings |= {"web_token_file": token}
    with Supervisor() as dashboard, browser.new_context(**DESKTOP) as tablet:
        with serving(model, **settings) as client, Feeder(client.hub.address, flat.steps):
            signed_in = DESKTOP | {"extra_http_headers": {"Authorization": f"Bearer {token.read_text().strip()}"}}
            with tab(browser, client.url + "#settings", signed_in) as page:
                page.get_by_label("Which screen it is for").fill("hall")
                button(page, "Make a link").click()
                link = page.locator("#wall-links pre").inner_text()
            (screen := tablet.new_page()).goto(dashboard.url)
            screen.set_content(f'<iframe src="{link}" width="900" height="500"></iframe>')
            wall = screen.frame_locator("iframe")
            expect(wall.get_by_role("listitem", name="Ada")).to_contain_text(ROOM)
            expect(wall.locator(".someone")).to_have_count(1)
        expect(wall.get_by_role("alert")).to_contain_text("does not answer")
        expect(wall.locator(".someone")).to_have_count(0)
        with serving(model, **settings) as client, Feeder(client.hub.address, flat.steps):
            expect(wall.locator(".someone")).to_have_count(1)
            with tab(browser, client.url + "#settings", signed_in) as page:
                button(page, "Revoke: hall").click()
                expect(wall.get_by_role("alert")).to_contain_text("revoked")
            expect(wall.locator(".someone, .floor")).to_have_count(0)


def test_a_day_is_scrubbed_on_two_floors_and_then_erased(browser, tmp_path):
    (tmp_path / "site.toml").write_text(HOUSE_TOML)
    noon = (time.time() // 86400 - 2.5) * 86400
    ada, bo = Label(PHONE.mac, "phone", "Ada", True, "den", "ground"), Label(9, "tag", "Bo", True, "den", "ground")
    upstairs = ada._replace(zone="study", floor="upper")
    spots = [(0, 3600, 1, 1, ada), (3600, 3660, 2, 2, ada), (3660, 7200, 4, 4, upstairs), (0, 1800, 7, 1, bo)]
    Store(path := tmp_path / "history.sqlite").add(Spot(noon + a, noon + b, *rest) for a, b, *rest in spots)
    (state := tmp_path / "state.json").write_text('{"format": 1, "history_days": 30}')
    with (
        serving(tmp_path / "site.toml", state=state) as client,
        tab(browser, client.url + "#history", HANDSET | {"timezone_id": "UTC", "locale": "en-GB"}) as page,
    ):

        def floor_of_mark():
            return page.evaluate(
                """() => {
                  const dot = document.querySelector(".someone circle")?.getBoundingClientRect();
                  const holds = (box) => box.left < dot.x && dot.x < box.right && box.top < dot.y && dot.y < box.bottom;
                  const under = (sheet) => holds(sheet.querySelector(".floor").getBoundingClientRect());
                  return dot && [...document.querySelectorAll(".sheet")].find(under)?.lastChild.textContent;
                }"""
            )

        expect(page.get_by_text("Nothing was recorded on this day")).to_be_visible()
        page.get_by_label("Day", exact=True).fill(f"{datetime.fromtimestamp(noon, UTC):%Y-%m-%d}")
        expect(page.locator("#totals li")).to_have_text([re.compile(r"den\s*1.h 1.min"), re.compile(r"study\s*59.min")])
        wait_for(lambda: floor_of_mark() == "upper")
        slider = page.get_by_label("Time of day").bounding_box()
        right, middle = slider["x"] + slider["width"], slider["y"] + slider["height"] / 2
        Finger(page).drag((right - 8, middle), (slider["x"] + slider["width"] / 8, middle))
        expect(button(page, "Ada")).to_contain_text("den, 1")
        wait_for(lambda: floor_of_mark() == "ground")
        look_at(page, "trail")
        button(page, "The room after").tap()
        expect(page.locator(".days output")).to_have_text("13:01:00")
        button(page, "Bo").press("Enter")
        expect(page.locator("#totals")).to_contain_text(re.compile("30.min"))
        expect(page.locator(".someone")).to_have_count(0)  # Bo had left by then.
        button(page, "Heat map").tap()
        expect(page.locator("#map .heat")).to_have_class(["heat heat-3"])
        look_at(page, "heat")

        page.get_by_role("link", name="Erase history").tap()
        page.get_by_label("Erase the history of").select_option(label="Bo")
        button(page, "Erase").tap()
        expect(page.locator("#erasing")).to_contain_text("Erased the history of Bo")
        assert {label.person for label in Store(path).labels()} == {"Ada"}
        for slip in ({}, {"persons": "Ada"}, {"person": ""}, {"person": None}, {"everything": False}):
            assert client.ask("POST", "/api/history/erase", slip).status == 400
        assert path.exists()
        page.get_by_label("Erase the history of").select_option(label="everybody")
        button(page, "Erase").tap()
        expect(page.locator("#erasing")).to_contain_text("No history is stored")
        button(page, "Turn off").tap()
        expect(button(page, "Turn history on")).to_be_visible()
        assert not path.exists() and client.hub.settings.history_days == 0
