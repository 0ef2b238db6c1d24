"""What every view of the page relies on."""

import pytest

from tests.support.web import HANDSET, Finger, button, serving, tab

pytest.importorskip("playwright")
from playwright.sync_api import expect

_SWITCH = """async () => {
  const [{ html, live, mount, redraw }, { Edits, Task }] =
    await Promise.all(["view", "forms"].map((name) => import(`./static/${name}.js`)));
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
