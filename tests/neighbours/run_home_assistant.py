"""Home Assistant's core, as a program for its own Python: `run_home_assistant.py FOLDER BROKER_PORT`.

It keeps all that it knows in FOLDER/seen.json. The default integrations are left out, since they need a front end.
"""

import asyncio
import json
import logging
import sys
from collections import Counter
from pathlib import Path

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.config import async_hass_config_yaml
from homeassistant.core_config import async_process_ha_core_config
from homeassistant.helpers import device_registry, entity_registry
from homeassistant.setup import async_setup_component


async def start(folder, port):
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    config = await async_hass_config_yaml(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    assert await bootstrap.async_load_base_functionality(hass)
    await async_process_ha_core_config(hass, {})
    for domain in ("homeassistant", "persistent_notification", "http", "zone", "mqtt", "automation"):
        assert await async_setup_component(hass, domain, config), domain
    flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    answers = {"broker": "127.0.0.1", "port": port, "other_settings": {"set_ca_cert": "off", "set_client_cert": False}}
    result = await hass.config_entries.flow.async_configure(flow["flow_id"], answers)
    assert result["type"] == "create_entry", result
    await hass.async_start()
    return hass


async def main(folder, port):
    hass, changes = await start(folder, port), Counter()
    hass.bus.async_listen("state_changed", core.callback(lambda event: changes.update([event.data["entity_id"]])))
    while True:
        seen = {
            "states": {it.entity_id: it.state for it in hass.states.async_all()},
            "attributes": {it.entity_id: dict(it.attributes) for it in hass.states.async_all()},
            "entities": {it.entity_id: it.id for it in entity_registry.async_get(hass).entities.values()},
            "devices": [it.name for it in device_registry.async_get(hass).devices],
            "changes": changes,  # Each is a row for its recorder.
        }
        (folder / "seen.part").write_text(json.dumps(seen, default=str))
        (folder / "seen.part").replace(folder / "seen.json")
        await asyncio.sleep(0.1)


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(Path(sys.argv[1]), int(sys.argv[2])))
