"""What every view of the page relies on."""

import re

import pytest
from playwright.sync_api import expect

from edge.web.work.snapshot import HubSnapshot
from tests.support.web import HANDSET, Finger, button, look_at, serving, tab

_SWITCH = """async () => {
  const [{ html, live, mount, redraw }, { Edits, Task }] =
    await Promise.all(["view", "forms"].map((name) => import(`./static/shell/${name}.js`)));
  const [task, edits] = [new Task(), new Edits()];
  const press = (name) => () => task.run(() => new Promise((answer) => { pressed.push(name); window.answer = answer; })
    .then(() => { window.on = !window.on; }));
  Object.assign(window, { pressed: [], redraw, stored: "old" });
  mount(document.body.appendChild(document.createElement("div")), () => html`
    ${window.on ? html`<button @click=${press("stop")}>Stop it</button>`
                : html`<button @click=${press("start")}>Start it</button>`}
    <input aria-label="Word" name="word" .value=${live(edits.text("word", window.stored))} @input=${edits.note}>`);
  redraw();
}"""


def test_a_double_tap_presses_once_and_typed_text_outlives_a_redraw(browser, tmp_path):
    with serving(tmp_path / "site.toml") as client, tab(browser, client.url, HANDSET) as page:
        page.evaluate(_SWITCH)
        finger, spot = Finger(page), button(page, "Start it").bounding_box()
        finger.tap(button(page, "Start it"), times=2)
        finger.tap(button(page, "Start it"))  # A late one, while the first is still under way.
        under = page.evaluate(
            """async ({ x, y }) => {
              answer();
              await new Promise((resume) => setTimeout(resume));
              return document.elementFromPoint(x + 9, y + 9).tagName;
            }""",
            spot,
        )
        assert (page.evaluate("pressed"), under) == (["start"], "DIV")
        finger.tap(button(page, "Stop it"))
        page.wait_for_function("() => pressed.join() === 'start,stop'")

        page.evaluate("stored = 'newer'; redraw()")
        expect(page.get_by_label("Word", exact=True)).to_have_value("newer")
        page.get_by_label("Word", exact=True).fill("mine")
        page.evaluate("stored = 'newest'; redraw()")
        expect(page.get_by_label("Word", exact=True)).to_have_value("mine")


def test_on_a_phone_the_handle_counts_lives_notices_and_is_tapped_or_dragged(browser, flat, monkeypatch):
    live = HubSnapshot.live
    told = {"notices": ["the broker is away", "the disk is full"], "routers": [], "home": {"phone": None}}
    monkeypatch.setattr(HubSnapshot, "live", lambda *arguments: live(*arguments) | told)
    with serving(flat.model) as client, tab(browser, client.url + "#live", HANDSET) as page:
        finger, handle = Finger(page), button(page, "More of this panel")
        expect(handle).to_have_text("2 notices")
        expect(page.locator("#devices")).to_contain_text("not known")
        look_at(page, "badge")
        low = handle.bounding_box()["y"]
        finger.drag((150, low + 10), (150, low - 190))
        assert handle.bounding_box()["y"] == pytest.approx(low - 200, abs=2)
        finger.drag((150, low - 190), (150, low + 10))
        assert handle.bounding_box()["y"] == pytest.approx(low, abs=2)
        finger.tap(handle)
        expect(page.get_by_text("The disk is full")).to_be_in_viewport(ratio=1)
        look_at(page, "notices")


def test_without_its_hub_no_screen_keeps_its_good_news(browser, flat):
    with serving(flat.model) as client, tab(browser, client.url + "#settings") as page:
        page.get_by_label("Username").fill("half")
        expect(page.locator("nav .done").first).to_be_attached()
        where = page.locator("#map").bounding_box()
        page.route("**/api/**", lambda route: route.abort())
        for step in ("Home", "Routers", "Fit", "Live", "Doctor", "Settings"):
            page.locator("nav").get_by_role("link", name=step).click()
            expect(page.locator("body")).to_have_attribute("data-at", step.lower())
            expect(page.locator("#panel")).to_have_text(re.compile("^Nothing is known.*kept.$"), use_inner_text=True)
        expect(page.locator("nav .done")).to_have_count(0)
        assert page.locator("#offline").is_visible() and page.locator("#map").bounding_box() == where
        look_at(page, "no-hub")
        page.unroute("**/api/**")
        expect(page.get_by_label("Username")).to_be_visible()
        expect(page.get_by_label("Username")).to_have_value("half")
