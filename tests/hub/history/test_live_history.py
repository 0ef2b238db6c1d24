"""A hub's process, with history off and on: what it leaves on the disk."""

import json
from pathlib import Path

from edge.cli import main
from tests.support.flat import PHONE_FLAG
from tests.support.live import Feeder, HubProcess
from tests.support.waiting import wait_for

SETTINGS = 'max_age_s = 20\n[[person]]\nname = "Robin"\ndevices = ["phone"]\n'


def test_with_history_off_no_trail_is_on_disk(flat, tmp_path):
    with HubProcess(tmp_path, flat.model, PHONE_FLAG, settings=SETTINGS) as hub, Feeder(hub.address, flat.steps):
        hub.health(lambda health: health["fixes"] >= 20 and not health["blind"])
        assert "sqlite" not in Path(f"/proc/{hub.process.pid}/maps").read_text()
        assert hub.stop() == 0
    assert not list(flat.model.parent.glob("*history*"))
    own = ("hub.toml", "hub.log")  # The test's.
    kept = {path.name: path.read_text() for path in tmp_path.rglob("*") if path.name not in own and path.stat().st_size}
    assert all("state.json" in name and text.count('"x"') <= 1 and len(text) < 2000 for name, text in kept.items())


def test_with_history_on_the_command_gives_positions_that_the_running_hub_published(flat, tmp_path, capsys):
    def rows():
        assert main(["history", str(tmp_path), "--person", "Robin"]) == 0
        return [line.split(",") for line in capsys.readouterr().out.splitlines()[1:]]

    with HubProcess(tmp_path, flat.model, PHONE_FLAG, settings=f"history_days = 7\n{SETTINGS}") as hub:
        with Feeder(hub.address, flat.steps):
            wait_for(rows)
        assert hub.stop() == 0
    fixes = [json.loads(line) for line in hub.log.splitlines() if line.startswith("{")]
    for _, _, x, y, zone, *_ in rows():
        assert any(abs(it["x"] - float(x)) + abs(it["y"] - float(y)) < 0.02 and it["zone"] == zone for it in fixes)
