"""A hub with its page on loopback, a client for its routes, and a browser tab on it."""

import json
import math
import os
import re
from contextlib import closing, contextmanager, nullcontext
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import urlsplit

from edge.errors import InputError
from edge.hub.background import running
from edge.hub.config.settings import Address, Settings
from edge.hub.daemon import Hub
from edge.hub.outputs.mqtt import MqttOutput
from edge.site import read_site
from edge.web import WebPage
from tests.support.flat import PATIENT_S, PHONE, Recorder
from tests.support.waiting import DEADLINE_S, free_endpoint, free_port, wait_for

DESKTOP = {"viewport": {"width": 1280, "height": 800}}
HANDSET = {"viewport": {"width": 390, "height": 720}, "has_touch": True, "is_mobile": True, "color_scheme": "dark"}
JARGON = re.compile(r"posterior|agml|wknn|\btrain\W* extra|onnx runtime|RMSE?\b|covariance|\bmend\b", re.IGNORECASE)
_TO_PIXELS = """async (xy) => {
  const { map } = await import("./static/map/map.js");
  for (;;) {
    for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
    const [{ x, y }, [left, top]] = [map.element.getBoundingClientRect(), map.toPixels(xy)];
    if (document.elementFromPoint(x + left, y + top)?.id !== "tap-cover") return [x + left, y + top];
  }
}"""
# From the first press on, timers of a double tap's 300 ms and more do not ring until they are released.
_HOLD_TIMERS = """() => {
  const [plain, held] = [setTimeout, Promise.withResolvers()];
  const holding = (ring, ms) => plain(ms >= 300 ? () => held.promise.then(ring) : ring, ms);
  const note = ({ x, y }) => Object.assign(window, { pressedAt: [x, y], setTimeout: holding });
  addEventListener("pointerdown", note, true);
  window.releaseTimers = () => {
    removeEventListener("pointerdown", note, true);
    window.setTimeout = plain;
    held.resolve();
  };
}"""
_FITS = "[...document.querySelectorAll('html, aside')].every((it) => it.scrollWidth <= it.clientWidth)"
# A frame's callbacks run before the map is told of a new size, so only the second frame shows what was painted.
_OVERPRINTED = """async () => {
  for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
  const labels = [...document.querySelectorAll("#map .label:not([visibility=hidden])")];
  const boxes = labels.map((label) => [label.textContent, label.getBoundingClientRect()]);
  const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
  return boxes.flatMap(([text, box], k) => boxes.slice(0, k).filter(([, other]) => meet(box, other)).map(() => text));
}"""


class Answer(NamedTuple):
    status: int
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def error(self):
        return self.json["error"]


class Client:
    """Asks as the page itself does. A header given as None is left out."""

    def __init__(self, hub, url):
        self.hub, self.url, self.port = hub, url, urlsplit(url).port

    def ask(self, method, route, body=None, **headers):
        headers = {name: value for name, value in ({"Origin": self.url[:-1]} | headers).items() if value is not None}
        with closing(HTTPConnection("127.0.0.1", self.port, DEADLINE_S)) as connection:
            connection.request(method, route, json.dumps(body) if isinstance(body, dict) else body, headers)
            response = connection.getresponse()
            return Answer(response.status, dict(response.headers), response.read())

    def get(self, name, holds=lambda answer: True, **headers):
        """The first answer of `/api/<name>` for which `holds` is true."""
        return wait_for(
            lambda: holds(answer := self.ask("GET", f"/api/{name}", **headers).json) and answer, f"/api/{name}"
        )


@contextmanager
def serving(path, *listeners, **settings):
    usual = {"listen": free_endpoint(), "web": Address("127.0.0.1", free_port()), "devices": (PHONE,)}
    hub = Hub(Settings(**usual | {"max_age_s": PATIENT_S} | settings), path, listeners)
    try:
        hub.add(MqttOutput(hub.settings.mqtt, hub.address, PATIENT_S, hub.state))
        hub.add(page := WebPage(hub.settings, hub))
        hub.add(recorder := Recorder())
    except InputError:
        hub.close()
        raise
    with running(hub):
        wait_for(lambda: recorder.reports, "the hub to set itself up")
        yield Client(hub, page.url)


@contextmanager
def tab(browser, url, screen=DESKTOP):
    """Fails at its end if a script failed, the content security policy was broken, or another host was asked."""
    faults = []
    with closing(browser.new_context(**screen, ignore_https_errors=True)) as context:
        context.set_default_timeout(1000 * DEADLINE_S)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda it: it.type == "error" and "Failed to load" not in it.text and faults.append(it.text))
        page.on("request", lambda it: urlsplit(it.url).netloc == urlsplit(url).netloc or faults.append(it.url))
        page.on("dialog", lambda dialog: dialog.accept())
        try:
            page.goto(url)
            yield page
        finally:
            page.unroute_all(behavior="ignoreErrors")  # Or a request that is under way would fail a later test.
            assert not faults, faults


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def go_to(page, step):
    page.locator("nav").get_by_role("link", name=step).click()
    page.get_by_role("region", name=step).wait_for()


def pixels(page, xy):
    """Where a point of the plan is in the window, once the map has taken its size and can be tapped there."""
    return tuple(page.evaluate(_TO_PIXELS, [float(m) for m in xy]))


def boxes(page, selector):
    """Where these elements are, all at one moment, so that no redraw comes between."""
    return page.evaluate(
        "(it) => [...document.querySelectorAll(it)].map((each) => each.getBoundingClientRect().toJSON())", selector
    )


def tap(page, *points):
    for xy in points:
        page.mouse.click(*pixels(page, xy))


@contextmanager
def _quickly(page):
    """What is pressed within counts as a double tap, however slow this computer is."""
    page.evaluate(_HOLD_TIMERS)
    yield
    page.evaluate("releaseTimers()")


class Finger:
    """Real touch events, for a tab on a HANDSET. A place is (x, y) in the window; a tap also takes a locator."""

    def __init__(self, page):
        self._page, self._session = page, page.context.new_cdp_session(page)

    def tap(self, place, times=1):
        """Every tap is on the same spot of the glass, whatever has come to lie there, and after the page has drawn."""
        with _quickly(self._page) if times > 1 else nullcontext():
            if isinstance(place, tuple):
                self._page.touchscreen.tap(*place)
            else:
                place.tap()
            for _ in range(1, times):
                self._page.wait_for_timeout(200)  # A finger's pace, at which the first tap has had its effect.
                self._page.touchscreen.tap(*self._page.evaluate("pressedAt"))
        self._page.evaluate("new Promise(requestAnimationFrame)")

    def tap_map(self, *points):
        for xy in points:
            self.tap(pixels(self._page, xy))

    def drag(self, start, end, steps=6):
        (x, y), (to_x, to_y) = start, end
        self._touch("touchStart", (x, y))
        for k in range(1, steps + 1):
            self._touch("touchMove", (x + (to_x - x) * k / steps, y + (to_y - y) * k / steps))
            self._page.evaluate("new Promise(requestAnimationFrame)")
        self._touch("touchEnd")

    def _touch(self, kind, *spots):
        points = [{"x": x, "y": y} for x, y in spots]
        self._session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


def drag(page, start, end):
    """Between two places in the window."""
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Tab")


def saved_plan(page, path, press=lambda page: button(page, "Save plan").click()):
    """The site in the file, once the hub has answered this very save."""
    with page.expect_response("**/api/site") as answer:
        press(page)
    assert answer.value.ok, answer.value.text()
    page.locator("#plan-unsaved").wait_for(state="hidden")
    return read_site(path)


def nearer(page, here, there):
    """Whether a device's dot is clearly nearer to one point of the plan than to another."""
    here, there = pixels(page, here), pixels(page, there)
    dots = [(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2) for box in boxes(page, ".fix circle")]
    return any(1.5 * math.dist(dot, here) < math.dist(dot, there) for dot in dots)


def look_at(page, name):
    """Every screen fits the window, prints no label over another, and has none of the trade's words."""
    wait_for(lambda: page.evaluate(_FITS), f"{name} to fit the window")
    wait_for(lambda: not page.evaluate(_OVERPRINTED), lambda: f"{name}'s labels to part: {page.evaluate(_OVERPRINTED)}")
    picture_of(page, name)
    assert not JARGON.findall(page.locator("body").inner_text())


def picture_of(page, name):
    """Saves a screenshot for a person to look at, if CSILOC_SCREENSHOTS names a folder."""
    if folder := os.environ.get("CSILOC_SCREENSHOTS"):
        page.screenshot(path=os.path.join(folder, f"{page.viewport_size['width']}-{name}.png"))
