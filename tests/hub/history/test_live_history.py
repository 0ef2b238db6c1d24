"""A hub's process, with history off and on: what it leaves on the disk."""

import json
from pathlib import Path

from edge.cli import main
from tests.support.flat import PHONE_FLAG
from tests.support.live import Feeder, HubProcess

SETTINGS = 'max_age_s = 20\n[[person]]\nname = "Robin"\ndevices = ["phone"]\n'


def walk(flat, folder, settings):
    """The hub's positions, and whether it had loaded SQLite."""
    with HubProcess(folder, flat.model, PHONE_FLAG, settings=settings, cwd=folder) as hub:
        with Feeder(hub.address, flat.steps):
            hub.health(lambda health: health["fixes"] >= 20 and not health["blind"])
        loaded = "sqlite" in Path(f"/proc/{hub.process.pid}/maps").read_text()
        assert hub.stop() == 0
    return [json.loads(line) for line in hub.log.splitlines() if line.startswith("{")], loaded


def test_with_history_off_no_trail_is_on_disk(flat, tmp_path):
    beside_model = set(flat.model.parent.glob("*history*"))
    fixes, loaded_sqlite = walk(flat, tmp_path, SETTINGS)
    assert not loaded_sqlite and set(flat.model.parent.glob("*history*")) == beside_model
    kept = {path.name for path in tmp_path.rglob("*") if path.stat().st_size}
    assert kept == {"hub.toml", "hub.log", "state.json"}  # The first two are the test's own.
    state = (tmp_path / "state.json").read_text()
    [last] = json.loads(state)["last_seen"].values()
    assert state.count('"x"') == state.count('"time"') == 1 and abs(last["x"] - fixes[-1]["x"]) < 0.01


def test_with_history_on_the_command_gives_positions_that_the_hub_published(flat, tmp_path, capsys):
    fixes, _ = walk(flat, tmp_path, f"history_days = 7\n{SETTINGS}")
    assert main(["history", str(tmp_path), "--person", "Robin"]) == 0
    rows = [line.split(",") for line in capsys.readouterr().out.splitlines()[1:]]
    assert 0 < len(rows) < len(fixes)
    for _, _, x, y, zone, *_ in rows:
        assert any(abs(it["x"] - float(x)) + abs(it["y"] - float(y)) < 0.02 and it["zone"] == zone for it in fixes)
