"""The bin is bounded, keeps its order whatever the clock does, and never shows half an item."""

import pytest

from edge.bin import LIMITS, NOTE, Bin
from edge.errors import InputError
from tests.support.crashes import crashes


def test_the_oldest_items_go_beyond_either_limit_but_never_the_newest(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "plan", (3, 100))
    plans, pictures = Bin(tmp_path, "plan"), Bin(tmp_path, "picture")
    pictures.put("attic", "removed", {"picture": b"png"}, floor="attic")
    for number in range(12):
        monkeypatch.setattr("time.time", lambda: 1e9 - number)  # noqa: B023
        plans.put(str(number), "replaced", {"site.toml": bytes(10)})
    assert [item.name for item in plans.items()] == ["11", "10", "9"]
    plans.put("large", "replaced", {"site.toml": bytes(200)})
    assert [item.name for item in plans.items()] == ["large"]
    [picture] = pictures.items()
    assert (picture.read("picture"), picture.facts) == (b"png", {"floor": "attic"})


def test_an_id_means_one_item_only_and_is_never_a_path(tmp_path):
    plans = Bin(tmp_path, "plan")
    plans.put("first", "replaced", {"site.toml": b"1"})
    plans.drop(first := plans.items()[0])
    plans.put("second", "replaced", {"site.toml": b"2"})
    for id in (first.id, f"../.bin/{plans.items()[0].id}"):
        with pytest.raises(InputError, match="no longer in the bin"):
            plans.get(id)


def test_an_item_of_a_newer_format_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "plan", (1, 100))
    plans = Bin(tmp_path, "plan")
    plans.put("newer", "replaced", {"site.toml": b"1"})
    note = plans.items()[0].path / NOTE
    note.write_text(note.read_text().replace('"format": 1', '"format": 2'))
    plans.put("plain", "replaced", {"site.toml": b"2"})
    assert [item.name for item in plans.items()] == ["plain"] and note.exists()


def test_a_kill_at_any_step_shows_only_whole_items(tmp_path):
    (home := tmp_path / "home").mkdir()
    with crashes(home) as copies:
        (plans := Bin(home, "plan")).put("first", "replaced", {"a": b"1", "b": b"2"})
        plans.drop(plans.items()[0])
    found = {tuple(item.read("a") + item.read("b") for item in Bin(copy, "plan").items()) for copy in copies}
    assert found == {(), (b"12",)}
