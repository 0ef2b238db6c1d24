"""Settings, Doctor and Routers in Chromium: they lose nothing that was typed, and show no news that no longer holds."""

import errno
import re

import pytest
from playwright.sync_api import expect

from edge.hub.config.settings import Address, Mqtt
from edge.hub.sources.nexmon.keys import add_key
from tests.support.broker import Mosquitto
from tests.support.live import Feeder
from tests.support.waiting import free_port
from tests.support.web import DESKTOP, HANDSET, Finger, button, go_to, look_at, serving, tab

NAMES = ("{keys}", "tag", "watch", "tablet")


@pytest.fixture
def client(site_file):
    with serving(site_file, devices=(), state=site_file.with_name("state.json")) as client:
        for number, name in enumerate(NAMES, 2):
            client.hub.track(name, number)
        yield client


def card(page, name):
    return page.get_by_role("form", name=name, exact=True)


def test_on_a_phone_a_cards_outcome_is_in_view_and_a_double_tap_saves_once(browser, client, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with tab(browser, client.url + "#settings", HANDSET) as page:
        finger, saves = Finger(page), []
        page.on("request", lambda it: it.method == "PUT" and saves.append(it.url))
        card(page, "{keys}").get_by_label("Name").fill("fob")
        finger.tap(button(card(page, "{keys}"), "Save"), times=2)
        expect(card(page, "fob").get_by_text("Saved fob.")).to_be_in_viewport(ratio=0.9)
        assert len(saves) == 1
        look_at(page, "device-saved")

        card(page, "fob").get_by_label("Name").fill(" ")
        expect(page.get_by_text("Saved fob.")).to_have_count(0)
        finger.tap(button(card(page, "fob"), "Save"))
        expect(card(page, "fob").get_by_text("is blank")).to_be_in_viewport(ratio=0.9)
        look_at(page, "device-refused")

        monkeypatch.setattr("os.fsync", full)
        finger.tap(outside := page.get_by_label("outside the building counts as away"))
        expect(page.get_by_text("Nothing was saved")).to_be_in_viewport(ratio=0.9)
        expect(outside).not_to_be_checked()
        look_at(page, "disk-refused")


def test_on_a_phone_add_a_device_opens_its_form_in_view(browser, client):
    with tab(browser, client.url + "#settings", HANDSET) as page:
        finger = Finger(page)
        finger.tap(page.get_by_text("Add a device"))
        expect(mac := page.get_by_label("MAC address")).to_be_in_viewport(ratio=0.9)
        look_at(page, "add-device")
        mac.fill("02:00:00:00:00:09")
        finger.tap(button(page, "Add"))
        expect(card(page, "phone")).to_be_visible()
        expect(page.get_by_text("Add a device")).to_be_focused()


def test_a_save_keeps_what_was_changed_elsewhere_and_remove_keeps_the_focus_and_other_cards(browser, client):
    with tab(browser, client.url + "#settings") as page:
        card(page, "tag").get_by_label("Away after").fill("45")
        card(page, "tablet").get_by_label("Name").fill("half typed")
        page.get_by_label("Username").fill("me")
        client.ask("PUT", "/api/devices/tag", {"name": "dog", "address": "127.0.0.1:9"})
        client.ask("PUT", "/api/broker", {"url": (url := f"mqtt://127.0.0.1:{free_port()}")})
        button(page.locator("#device-settings form").nth(1), "Save").click()
        expect(page.get_by_text("Saved dog.")).to_be_visible()
        button(page, "Save broker").click()
        setup = client.get("setup", lambda setup: setup["broker"]["username"])
        assert [setup["devices"][1][key] for key in ("name", "address", "away_after_s")] == ["dog", "127.0.0.1:9", 45]
        assert setup["broker"]["url"] == url

        button(card(page, "{keys}"), "Remove").press("Enter")
        expect(card(page, "{keys}")).to_have_count(0)
        expect(card(page, "tablet").get_by_label("Name")).to_have_value("half typed")
        page.keyboard.press("Tab")
        expect(card(page, "dog").get_by_label("Name")).to_be_focused()
        look_at(page, "settings")


def test_good_news_goes_with_the_hub_and_the_doctor_looks_again_when_it_is_back(browser, site_file, monkeypatch):
    monkeypatch.setattr("edge.web.routes.settings.LISTEN_S", 0.01)
    web = Address("127.0.0.1", free_port())
    with Mosquitto(site_file.parent) as broker, browser.new_context(**DESKTOP) as context:
        page = context.new_page()
        fine = page.locator("#findings li", has_text=re.compile(r"Broker\s+Fine"))
        with serving(site_file, web=web, mqtt=Mqtt(Address("127.0.0.1", broker.port))) as client:
            page.goto(client.url + "#settings")
            expect(page.get_by_text("Connected to the broker.")).to_be_visible()
            go_to(page, "Doctor")
            expect(fine).to_be_visible()
            button(page, "Check again").press("Enter")
            expect(fine).to_be_visible()
            expect(button(page, "Check again")).to_be_focused()
            for screen in (HANDSET, DESKTOP):
                page.set_viewport_size(screen["viewport"])
                look_at(page, "doctor")
        expect(fine).to_be_hidden()
        page.locator("nav").get_by_role("link", name="Settings").click()
        expect(page.get_by_text("Connected to the broker.")).to_be_hidden()
        look_at(page, "settings-down")
        page.locator("nav").get_by_role("link", name="Doctor").click()
        with serving(site_file, web=web):
            expect(page.locator("#findings")).to_contain_text("None is set")


@pytest.mark.parametrize("screen", [HANDSET, DESKTOP], ids=["phone", "desktop"])
def test_a_locked_out_router_is_shown_as_a_fault(browser, site_file, flat, screen):
    keys = {name: add_key(site_file.with_name("keys"), name) for name in "ab"}
    with (
        serving(site_file, keys=site_file.with_name("keys")) as client,
        Feeder(client.hub.address, {name: flat.steps[name] for name in keys}, keys=keys),
        tab(browser, client.url + "#routers", screen) as page,
    ):
        press, cards = (
            Finger(page).tap if screen is HANDSET else lambda it: it.click(),
            page.locator("#router-cards li"),
        )
        expect(page.locator("#routers-title")).to_have_text("2 of 3 routers connected")
        press(button(page, "Bundle: a"))
        page.get_by_label("The hub's address").fill("192.168.1.300")
        press(button(page, "Download its bundle: a"))
        expect(page.get_by_text("is not an address")).to_be_in_viewport(ratio=0.9)
        look_at(page, "bundle-refused")
        press(button(page, "Revoke key: a"))
        expect(cards.first).to_contain_text("its key was revoked")
        expect(cards.first.locator(".mark")).to_have_class("mark bad")
        expect(cards.last).to_contain_text("It has no key yet.")
        expect(page.locator("#routers-title")).to_have_text("1 of 3 routers connected")
        look_at(page, "locked-out")


def test_a_link_on_another_site_opens_the_page_without_the_token(browser, site_file):
    with serving(site_file, web_token_file=site_file.with_name("token")) as client, browser.new_context() as context:
        page = context.new_page()
        page.goto(client.url)
        page.get_by_label("Token").fill(site_file.with_name("token").read_text().strip())
        button(page, "Sign in").click()
        page.locator("nav").wait_for()
        dashboard = f"http://localhost:{client.port}/dashboard"  # Another site than 127.0.0.1. No request is sent.
        page.route(dashboard, lambda it: it.fulfill(content_type="text/html", body=f'<a href="{client.url}">Map</a>'))
        page.goto(dashboard)
        with page.expect_response(client.url) as opening:
            page.get_by_role("link").click()
        assert opening.value.status == 200
        expect(page.locator("#site-name")).to_have_text("flat")
