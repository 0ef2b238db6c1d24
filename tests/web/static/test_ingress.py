"""The whole page as the Home Assistant app: in a frame, under a path prefix, behind a stand-in for ingress."""

import base64
import re
import shutil
import zipfile

from playwright.sync_api import expect

from edge.site import read_site
from tests.support.broker import Mosquitto, Subscriber
from tests.support.flat import PATIENT_S, PHONE_FLAG
from tests.support.hub.supervisor import Supervisor
from tests.support.live import Feeder
from tests.support.routers import unpack, write_wheels
from tests.support.tools import need
from tests.support.waiting import free_endpoint, wait_for
from tests.support.web import button, go_to, picture_of, tab

DOT = base64.b64decode("iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR4nGNgAAAAAgABSK+kcQAAAABJRU5ErkJggg==")


def test_every_screen_works_through_ingress_with_no_sign_in(browser, flat, tmp_path):
    need("openssl")
    home, address = tmp_path / "home", free_endpoint()
    shutil.copytree(flat.survey, home / "survey")
    shutil.copy(flat.site_path, home / "site.toml")
    write_wheels(home)
    settings = f'max_age_s = {PATIENT_S}\nfit_options = "--method wknn"\nweb_token_file = "web-token"\nhttps = true'
    (home / "hub.toml").write_text(settings)
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as subscriber,
        Supervisor({"host": "127.0.0.1", "port": broker.port, "ssl": False}) as supervisor,
        supervisor.app(home, "--listen", address, PHONE_FLAG, PIP_NO_INDEX="1") as app,
    ):
        app.logged("listening for agents")
        with tab(browser, supervisor.url) as page:
            frame = page.wait_for_selector("iframe").content_frame()
            plan(frame, home)
            keys = bundles(page, frame, flat.site, tmp_path)
            go_to(frame, "Fit")
            button(frame, "Fit the model").click()
            frame.wait_for_url("**/#live", timeout=600_000)
            with Feeder(address, flat.steps, keys=keys):
                expect(frame.locator(".fix circle")).to_be_attached()
                household(frame, supervisor)
                picture_of(page, "ingress")
                subscriber.wait("homeassistant/device/+/config")
                subscriber.wait("csiloc/den/person/Ada/presence", lambda message: message.text == "home")
                go_to(frame, "Survey")
                button(frame, "Start walking").click()
                wait_for(lambda: ("POST", "/api/traffic", 204) in supervisor.passed)
                button(frame, "Discard").click()
                go_to(frame, "Doctor")
                expect(frame.locator("#findings")).to_contain_text("heard by")
            assert not [it for it in supervisor.passed if it[2] in (401, 403, 404)] and not supervisor.strays
            files(page, frame)
        assert app.stop() == 0 and "Traceback" not in app.log and (home / "model.onnx").exists()


def plan(frame, home):
    go_to(frame, "Plan")
    frame.get_by_label("Site name", exact=True).fill("den")
    frame.get_by_label("Site name", exact=True).press("Tab")
    button(frame, "Save plan").click()
    wait_for(lambda: read_site(home / "site.toml").name == "den")
    frame.get_by_label("A scan or photo").set_input_files({"name": "a.png", "mimeType": "image/png", "buffer": DOT})
    expect(frame.locator("image.picture")).to_be_attached()


def bundles(page, frame, site, folder):
    go_to(frame, "Routers")
    keys = {}
    for name in site.router_names:
        button(frame, f"Make its key: {name}").click()
        with page.expect_download() as saving:
            button(frame, f"Download its bundle: {name}").click()
        keys[name] = unpack(saving.value.path().read_bytes(), folder)[1]
    return keys


def household(frame, supervisor):
    go_to(frame, "Home")
    frame.get_by_role("link", name="Add people").click()
    button(frame, "Add a person").click()
    frame.get_by_label("The person's name").fill("Ada")
    frame.get_by_role("checkbox", name="phone").check()
    button(frame, "Save person").click()
    expect(frame.locator("#broker-state")).to_have_text("Connected to the broker.")
    button(frame, "Turn history on").click()
    expect(frame.locator("#keeping")).to_contain_text("History is on")
    frame.get_by_label("Which screen it is for").fill("hall")
    button(frame, "Make a link").click()  # It must lead past Home Assistant, which a tablet is not signed in to.
    expect(frame.locator("#wall-links pre")).to_contain_text(f"https://127.0.0.1:{supervisor.app_port}/wall/")
    go_to(frame, "Home")
    frame.get_by_role("link", name="History").click()
    expect(button(frame, "Ada")).to_contain_text(re.compile("west|east"))
    frame.get_by_role("link", name="Now").click()
    expect(frame.get_by_role("listitem", name="Ada")).to_contain_text(re.compile("west|east"))


def files(page, frame):
    """What a hub without the trainer offers, with an upload that is larger than ingress reads whole."""
    page.route("**/api/setup", lambda route: route.fulfill(json=route.fetch().json() | {"trainer": False}))
    frame.goto(frame.url.partition("#")[0] + "?again#fit")
    with page.expect_download() as saving:
        frame.get_by_role("link", name="Download the survey").click()
    assert "site.toml" in zipfile.ZipFile(saving.value.path()).namelist()
    large = {"name": "model.onnx", "mimeType": "application/octet-stream", "buffer": bytes(17 << 20)}
    frame.locator("#model-file").set_input_files(large)
    expect(frame.get_by_role("alert").filter(has_text="The uploaded file")).to_be_visible()  # The hub's own refusal.
    page.unroute_all(behavior="ignoreErrors")
