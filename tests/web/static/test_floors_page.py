"""A house of two floors in Chromium, on a phone: drawn, surveyed, fitted, and a device followed up its stairs."""

import matplotlib.image
import numpy as np
from playwright.sync_api import expect

from edge.locate import Fix
from edge.site import open_survey, read_labels, read_site
from edge.web.work.snapshot import HubSnapshot
from tests.support.flat import CHEAP_FIT
from tests.support.house import HOUSE, HOUSE_TOML
from tests.support.live import Feeder, steps_of
from tests.support.web import HANDSET, button, enter, go_to, look_at, saved_plan, serving, tab, tap
from trainer.twin import simulate_survey


def floor_button(page, name):
    return page.get_by_role("group", name="Floors").get_by_role("button", name=name)


def test_two_floors_are_built_and_surveyed(browser, tmp_path, flat):
    path = tmp_path / "site.toml"
    with serving(path) as client, tab(browser, client.url, HANDSET) as page:
        site = build(page, path)
        with Feeder(client.hub.address, dict(zip(site.router_names, flat.steps.values(), strict=True))):
            go_to(page, "Survey")
            floor_button(page, "ground").click()
            button(page, "Start walking").click()
            expect(page.locator("#recording")).to_be_visible()
            tap(page, (7, 2), (4, 1))
            floor_button(page, "bedrooms").click()
            tap(page, (7, 2))
            expect(page.locator("#survey-problem")).to_contain_text("Nobody can stand there")
            tap(page, (4, 4), (2, 3))
            look_at(page, "floors-walk")
            button(page, "Stop and keep").click()
            page.get_by_label("Time at a point").select_option("3")
            for name, floor in (("p001", "bedrooms"), ("p002", "ground")):
                expect(page.locator("#recording")).to_be_hidden()  # Until then, a tap belongs to the last take.
                floor_button(page, floor).click()
                tap(page, (2, 2))
                button(page, "Record here").click()
                expect(page.locator("#survey-outcome")).to_contain_text(f"Saved {name}")
            look_at(page, "floors-survey")

        go_to(page, "Plan")
        floor_button(page, "bedrooms").click()
        enter(page, "Floor name", "attic")
        saved_plan(page, path)
        expect(page.locator(".picture")).to_be_attached()
        assert read_labels(tmp_path / "survey" / "points.csv", read_site(path))["p001"] == (2, 2, 1)
        marks = open_survey(tmp_path / "survey", read_site(path)).marks["walk1"]
        assert np.allclose(marks[:, 1:], [(7, 2, 0), (4, 1, 0), (4, 4, 1), (2, 3, 1)], atol=0.05)


def test_a_house_is_fitted_on_the_page_and_its_phone_found_on_each_floor(browser, tmp_path):
    (tmp_path / "site.toml").write_text(HOUSE_TOML)
    simulate_survey(HOUSE, tmp_path / "survey", labels=12, walk_s=0)
    labels = read_labels(tmp_path / "survey" / "points.csv", HOUSE)
    with serving(tmp_path / "site.toml", fit_options=CHEAP_FIT) as client, tab(browser, client.url, HANDSET) as page:
        go_to(page, "Fit")
        button(page, "Fit the model").click()
        page.wait_for_url("**/#live", timeout=600_000)
        button(page, "Likely area: phone").click()
        for index, floor in enumerate(HOUSE.floor_names):
            take = min((name for name in labels if labels[name][2] == index), key=lambda name: labels[name][0])
            with Feeder(client.hub.address, steps_of(tmp_path / "survey" / take, HOUSE)):
                expect(page.locator("#devices")).to_contain_text(floor)
                expect(floor_button(page, floor)).to_have_attribute("aria-pressed", "true")
                expect(page.locator(".posterior rect").first).to_be_attached()
                look_at(page, f"floors-fitted-{floor}")


def test_the_map_follows_a_device_until_another_floor_is_chosen(browser, tmp_path, monkeypatch):
    (tmp_path / "site.toml").write_text(HOUSE_TOML)
    snapshot, live = HubSnapshot(rate_hz=0.001), HubSnapshot.live
    monkeypatch.setattr(HubSnapshot, "live", lambda _, posterior_of: live(snapshot, posterior_of))

    def be(floor, inside=1.0):
        snapshot.on_fixes([("phone", Fix(1, 0, 3, 2, 0.2, 0, 0.2, "", ("a",), np.ones(1), floor, inside))])
        expect(page.locator("#devices")).to_contain_text(floor if inside > 0.5 else "outside the building")

    with serving(tmp_path / "site.toml") as client, tab(browser, client.url + "#live", HANDSET) as page:
        for floor, routers in (("ground", 2), ("upper", 1)):
            be(floor)
            expect(floor_button(page, floor)).to_have_attribute("aria-pressed", "true")
            expect(page.locator(".router")).to_have_count(routers)
            expect(page.locator(".fix ellipse")).to_have_count(1)
        look_at(page, "floors-live")
        floor_button(page, "ground").click()
        expect(page.locator(".fix")).to_have_count(0)
        expect(floor_button(page, "upper").locator(".mark")).to_have_count(1)
        button(page, "Follow: phone").click()
        be("upper", inside=0.1)
        expect(page.locator(".fix.faded")).to_have_text("phone, outside")
        look_at(page, "floors-outside")


def build(page, path):
    page.get_by_label("Depth, m").fill("5")
    button(page, "Draw").click()
    tap(page, (0.5, 0.5), (7.5, 0.5))
    button(page, "Wall").click()
    tap(page, (5, 0), (5, 2))
    saved_plan(page, path)
    button(page, "Add a floor above").click()
    expect(page.locator(".neighbour polyline")).to_have_count(1)
    enter(page, "Floor name", "bedrooms")

    scan = np.ones((250, 400, 3))
    scan[:4, :250] = scan[-4:, :250] = scan[:, :4] = scan[:, 246:250] = 0
    matplotlib.image.imsave(path.with_name("scan.png"), scan)
    page.locator("#picture-file").set_input_files(path.with_name("scan.png"))
    expect(page.locator("#hint")).to_contain_text("a length that you know")
    look_at(page, "floors-picture")
    button(page, "Outline").first.click()
    tap(page, (0, 0), (5, 5))
    button(page, "Finish").click()
    tap(page, (2, 4.5))
    button(page, "Stairs").click()
    tap(page, (4, 1), (4, 4))
    saved_plan(page, path)
    look_at(page, "floors-upper")
    floor_button(page, "ground").click()
    expect(page.locator(".picture")).to_have_count(0)
    expect(page.locator(".stair")).to_contain_text("up")
    look_at(page, "floors-ground")

    site = read_site(path)
    assert [(floor.name, floor.outline[2]) for floor in site.floors] == [("ground", (8, 5)), ("bedrooms", (5, 5))]
    assert [router.floor for router in site.routers] == ["ground", "ground", "bedrooms"]
    assert [(it.floors, it.start, it.end) for it in site.stairs] == [(("ground", "bedrooms"), (4, 1), (4, 4))]
    return site
