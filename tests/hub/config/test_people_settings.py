"""`[[person]]` and `history_days`, in the settings file and as chosen on the page."""

import json

import pytest

from edge.cli import main
from edge.errors import InputError
from edge.hub.config.choices import Choices
from edge.hub.config.people import Person
from edge.hub.config.settings import Device, Settings, read_settings
from edge.hub.config.state import StateFile

ROBIN = '[[person]]\nname = "Robin"\n'


def read(folder, text):
    (folder / "hub.toml").write_text(text)
    return read_settings(folder / "hub.toml")


@pytest.mark.parametrize("devices", ['["phone"]', '"phone"', '[" Phone ", "phone"]', '["PHONE"]'])
def test_a_persons_device_is_found_however_it_is_written(tmp_path, devices):
    given = read(tmp_path, f'{ROBIN}devices = {devices}\n[[device]]\nname = "phone"\nmac = "02:00:00:00:00:01"')
    assert Choices(given, StateFile(None)).settings.people == (Person("Robin", ("phone",)),)
    assert not given.history_days


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (ROBIN, "person 1: devices is missing"),
        (f"{ROBIN}devices = []", "has no device"),
        (f"{ROBIN}devices = [[1]]", "is not a name"),
        (f'{ROBIN}device = "a"', "did you mean 'devices'"),
        ('[[person]]\nname = "a/b"\ndevices = "a"', "goes into topics"),
        (f'{ROBIN}devices = "a"\n{ROBIN.lower()}devices = "b"', "two people are named"),
        (f'{ROBIN}devices = "a"\n[[person]]\nname = "Sam"\ndevices = "A"', "both 'Robin' and 'Sam' have 'A'"),
        ("history_days = -1", "out of range"),
        ("history_days = true", "not a number"),
    ],
)
def test_bad_settings_are_refused_by_their_place(tmp_path, text, said):
    with pytest.raises(InputError, match=f"hub.toml: .*{said}"):
        read(tmp_path, text)


def test_the_hub_refuses_a_person_with_a_device_that_is_not_listed(site_file, capsys, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    read(site_file.parent, f'listen = "tcp://127.0.0.1:0"\n{ROBIN}devices = ["fone1"]')
    config = f"--config={site_file.with_name('hub.toml')}"
    assert main(["hub", str(site_file), config, "--device=phone1=02:00:00:00:00:01"]) == 2
    assert "'fone1' is not a listed device; did you mean 'phone1'?" in capsys.readouterr().err


def test_people_chosen_on_the_page_follow_their_devices_and_outlive_a_restart(tmp_path):
    choices = Choices(Settings(), StateFile(tmp_path / "state.json"))
    for mac, name in enumerate(("phone", "watch", "tablet"), 1):
        choices.add_device(name, mac)
    for _ in range(2):  # A request that is sent again does no harm.
        choices.set_person("Robin", ["phone", "watch"])
        choices.set_person("Sam", ["tablet"])
    for _ in range(2):
        choices.set_person("Rob", ["phone", "watch"], "Robin")
    choices.change_device("watch", "ring", None, None)
    choices.remove_device("phone")
    choices.add_device("phone", 9)  # Somebody else's.
    choices.set_history_days(7)
    again = Choices(Settings(), StateFile(tmp_path / "state.json"))
    assert (again.settings.people, again.settings.history_days) == ((("Rob", ("ring",)), ("Sam", ("tablet",))), 7)
    again.remove_person("Sam")
    assert again.settings.people == (("Rob", ("ring",)),)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda it: it.set_person("Sam", ["watch"]), "both 'Robin' and 'Sam'"),
        (lambda it: it.set_person("robin", ["phone"]), "two people"),
        (lambda it: it.set_person("Sam", ["ring"]), "not a listed device"),
        (lambda it: it.set_person("Sam", []), "no device"),
        (lambda it: it.set_person("Sam", ["phone"], "Kim"), "not a listed person"),
        (lambda it: it.set_person("Rob", ["watch"], "Robin"), "in the hub's settings"),
        (lambda it: it.remove_person("Robin"), "in the hub's settings"),
        (lambda it: it.remove_device("watch"), "give 'watch' to 'Robin'"),
        (lambda it: it.set_history_days(30), "in the hub's settings"),
        (lambda it: it.set_history_days(float("nan")), "out of range"),
    ],
)
def test_a_choice_that_is_refused_changes_nothing(change, said):
    given = Settings(devices=(Device("phone", 1),), people=(Person("Robin", ("watch",)),), history_days=0)
    choices = Choices(given, StateFile(None))
    choices.add_device("watch", 2)
    before = choices.settings
    with pytest.raises(InputError, match=said):
        change(choices)
    assert choices.settings == before


def test_a_bad_stored_person_costs_no_other(tmp_path):
    people = {"Robin": "phone", "Sam": ["phone"], "Kim": ["phone"]}
    (tmp_path / "state.json").write_text(json.dumps({"people": people, "history_days": False}))
    state = StateFile(tmp_path / "state.json")
    settings = Choices(Settings(devices=(Device("phone", 1),)), state).settings
    assert (settings.people, settings.history_days) == ((("Sam", ("phone",)), ("Kim", ())), None)
    assert "people.Robin" in state.problem and "history_days" in state.problem
