"""Discovery against Home Assistant's own schemas and templates. `make neighbours` installs it, in its own environment.

The last release for Python 3.11 takes one entity a message, so each component is given the shared keys, as later
releases do themselves.
"""

import asyncio
import importlib
import json
from pathlib import Path

import pytest

from edge.hub.outputs.homeassistant import config

core = pytest.importorskip("homeassistant.core", reason="Home Assistant is not installed; run make neighbours")
HEALTH = {"state": "degraded", "rate": 12.4, "loss": 0.071, "problems": [{"code": "loss", "message": 'a "cable"'}]}


def within_home_assistant(folder, check):
    async def run():
        hass = core.HomeAssistant(str(folder))
        check(hass)
        await hass.async_stop(force=True)

    asyncio.run(run())


def entities(kind, name):
    shared = json.loads(config("Flat 2", kind, name, zones=True))
    for key, component in shared.pop("components").items():
        platform = importlib.import_module(f"homeassistant.components.mqtt.{component.pop('platform')}")
        checked = platform.DISCOVERY_SCHEMA(shared | component)
        assert set(shared | component) - set(checked) <= {"origin"}  # The schema drops keys that it does not know.
        yield key, checked


@pytest.mark.parametrize(("kind", "name", "count"), [("hub", "", 1), ("router", "hall", 3), ("device", "Zoë's", 2)])
def test_every_entity_fits_its_schema(tmp_path, kind, name, count):
    def check(hass):
        assert len(dict(entities(kind, name))) == count

    within_home_assistant(tmp_path, check)


def test_the_templates_read_a_health_report(tmp_path):
    def check(hass):
        def render(template):
            template.hass = hass
            return template.async_render_with_possible_json_value(json.dumps(HEALTH))

        router = dict(entities("router", "hall"))
        values = {key: render(entity["value_template"]) for key, entity in router.items()}
        assert values == {"health": "degraded", "rate": "12", "loss": "7"}
        assert json.loads(render(router["health"]["json_attributes_template"])) == {"problems": ['a "cable"']}

    within_home_assistant(tmp_path, check)


@pytest.mark.parametrize(("presence", "zones"), [("home", ["zone.home"]), ("not_home", [])])
def test_a_tracker_names_the_zone_that_counts_its_person(tmp_path, presence, zones):
    def check(hass):
        tracker = dict(entities("device", "phone"))["presence"]
        assert tracker["json_attributes_topic"] == tracker["state_topic"]
        template = tracker["json_attributes_template"]
        template.hass = hass
        assert json.loads(template.async_render_with_possible_json_value(presence)) == {"in_zones": zones}

    within_home_assistant(tmp_path, check)


@pytest.mark.parametrize(
    ("health", "state"), [('{"blind": true}', "offline"), ('{"blind": false}', "online"), ("{}", "online")]
)
def test_a_device_is_unavailable_while_the_hub_is_blind(tmp_path, health, state):
    def check(hass):
        for _, entity in entities("device", "phone"):
            template = entity["availability"][1]["value_template"]
            template.hass = hass
            assert entity["availability_mode"] == "all"
            assert template.async_render_with_possible_json_value(health) == state

    within_home_assistant(tmp_path, check)


def test_the_example_automations_fit_their_schema(tmp_path):
    from homeassistant.components.automation.config import PLATFORM_SCHEMA
    from homeassistant.components.homeassistant.triggers.state import TRIGGER_STATE_SCHEMA
    from homeassistant.util.yaml import load_yaml

    def check(hass):
        automations = load_yaml(Path(__file__).parents[2] / "deploy" / "homeassistant" / "automations.yaml")
        assert [TRIGGER_STATE_SCHEMA(PLATFORM_SCHEMA(automation)["trigger"][0]) for automation in automations]

    within_home_assistant(tmp_path, check)
