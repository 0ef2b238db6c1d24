"""Keys, from the command that makes them to real agents at a real hub."""

import json
import shutil
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
import zmq

from edge.agent.keyfile import read_key
from edge.agent.uplink import RENEW_S, Uplink
from edge.cli import main
from edge.errors import InputError
from edge.hub.outputs.listener import Listener
from edge.hub.sources.nexmon.keys import Gate, add_key, list_keys, revoke_key
from tests.support.flat import running_hub
from tests.support.live import Wire
from tests.support.radio.nexmon import pcap, recording
from tests.support.router.collector import Sink, agent, own_network
from tests.support.waiting import wait_for

SITE = 'name = "s"\noutline = [[0, 0], [4, 0], [4, 4]]\nrouter = [{name = "a"}, {name = "b"}, {name = "c"}]\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(SITE)


def secrets():
    return [read_key(path).secret for path in Path().rglob("*.secret")]


def test_keys_are_made_listed_and_revoked_and_no_secret_is_shown(capsys):
    assert main(["keys", "list", "--keys", "."]) == main(["keys", "add", "a", "--keys", "site.toml"]) == 2
    assert main(["keys", "add", "hub", "Küche 1.5"]) == 0
    assert [path.stat().st_mode & 0o777 for path in Path("keys").rglob("*.secret")] == [0o600] * 3
    made = secrets()
    assert len(set(made)) == 3 and not read_key(Path("keys/routers/hub.public")).secret
    assert [main(["keys", *words.split()]) for words in ("add hub", "revoke hub", "revoke hub", "list")] == [2, 0, 2, 0]
    out, err = capsys.readouterr()
    assert out.splitlines() == ["keys/routers/hub.secret", "keys/routers/Küche 1.5.secret", "Küche 1.5"]
    assert all(words in err for words in ("not a folder of keys", "is a file", "has a key already", "has no key"))
    assert not any(secret in out + err + repr(read_key(Path("keys/hub.secret"))) for secret in made)


@pytest.mark.parametrize("name", ["../outside", "", ".hidden", "a\x00b", "n" * 300])
def test_a_name_cannot_leave_the_folder(name):
    with pytest.raises(InputError, match="the router"):
        add_key("keys", name)
    assert not Path("keys").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade csiloc"),
        ({"secret": "short"}, "not a key file"),
        ({"secret": "#" * 40}, "not a key file"),
        ({"public": 5}, "not a key file"),
        ({"secret": ""}, "not a hub's secret"),
    ],
)
def test_a_hub_does_not_start_on_a_bad_key(change, message):
    add_key("keys", "a")
    path = Path("keys/hub.secret")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=f"hub.secret: .*{message}"):
        Gate("keys")


def test_a_damaged_or_misnamed_file_shuts_out_only_its_own_router(caplog):
    for name in "abc":
        add_key("keys", name)
    Path("keys/routers/b.public").write_text("{")
    Path("keys/routers/c.public").rename("keys/routers/c-old.public")
    Gate("keys")
    assert list_keys("keys") == ["a"]
    assert "b.public: not a key file" in caplog.text and "c-old.public: holds the key of 'c'" in caplog.text


def test_beyond_loopback_the_hub_needs_keys_or_insecure():
    add_key("keys", "a")
    with own_network():
        with pytest.raises(InputError, match="--insecure"), running_hub("site.toml", listen="tcp://0.0.0.0:5555"):
            pass
        for settings in ({"insecure": True}, {"keys": Path("keys")}):
            with running_hub("site.toml", listen="tcp://0.0.0.0:5555", **settings) as (hub, _):
                assert hub.address == "tcp://0.0.0.0:5555"


def test_wrong_revoked_and_borrowed_keys_are_refused_and_logged_while_others_carry_on(tmp_path, caplog):
    class Heard(Listener):
        def on_heard(self, rows):
            heard.append(rows.router)

    def start(name, key=None):
        flags = ["--key", key] if key else []
        return stack.enter_context(agent(tmp_path, hub.address, "--pcap", "long.pcap", *flags, name=name))

    def logged(text):
        wait_for(lambda: text in caplog.text, lambda: f"{text!r} in:\n{caplog.text}")

    heard = []
    Path("long.pcap").write_bytes(pcap(recording(1500, cores=[0], csi=bytes(256), bandwidth=20)))
    keys = {name: add_key("keys", name) for name in "abc"}
    unknown = shutil.copy(keys["c"], "unknown.secret")
    revoke_key("keys", "c")
    with running_hub("site.toml", Heard(), keys=Path("keys")) as (hub, _), ExitStack() as stack:
        start("a", keys["a"]), start("b", keys["b"]), start("c", keys["a"])
        refused = start("c", unknown), start("c", add_key("another hub", "c")), start("c")
        logged("refused an agent at 127.0.0.1: its key is unknown or revoked")
        logged("refused an agent whose key is for another hub")
        logged("refused an agent that has no key")
        logged("refused a message as 'c' with the key of 'a'")
        for process, words in zip(refused, ("refused this router's key", "hub's folder", "keys to both"), strict=True):
            process.logged(words)
        wait_for(lambda: {"a", "b"} <= set(heard))
        made = secrets()
        assert main(["keys", "revoke", "b"]) == 0
        logged("the key of 'b' was revoked")
        logged("refused a message as 'b' with a revoked key")
        since = len(heard)
        wait_for(lambda: heard[since:].count("a") >= 3)
        since = len(heard)
        wait_for(lambda: len(heard) >= since + 5)
        assert set(heard[since:]) == {"a"} and "c" not in heard
    logs = caplog.text + "".join(path.read_text() for path in tmp_path.glob("*.log"))
    assert not any(secret in logs for secret in made)
    assert caplog.text.count("refused a message as 'c'") == 1


def test_an_agent_that_was_refused_gets_in_by_itself_once_its_key_is_known():
    def tended():
        uplink.poll(time.monotonic() + RENEW_S * len(skipped))
        return uplink

    key, public, skipped = read_key(add_key("keys", "a")), Path("keys/routers/a.public"), []
    public.rename("aside")
    with Sink(keys="keys") as sink:
        uplink = Uplink(sink.address, key, patient=False, now=time.monotonic())
        try:
            wait_for(lambda: "refused" in tended().state)
            Path("aside").rename(public)
            wait_for(lambda: sink.gate._routers)
            skipped.append(True)
            wait_for(lambda: tended().connected)
            assert sink.gate.refused >= 1
        finally:
            uplink.close(flush=False)


def test_a_closed_gate_lets_nobody_in():
    key = read_key(add_key("keys", "a"))
    with Sink(keys="keys") as sink, zmq.Context() as context, context.socket(zmq.PUSH) as push:
        sink.gate.close()
        push.curve_serverkey, (push.curve_publickey, push.curve_secretkey) = key.hub.encode(), zmq.curve_keypair()
        with push.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED) as monitor:
            push.connect(sink.address)
            assert monitor.recv_multipart()[0][:2] == zmq.EVENT_DISCONNECTED.to_bytes(2, "little")
            push.disable_monitor()


def test_a_key_for_a_router_that_the_plan_lacks_is_made_with_a_warning(caplog):
    Path("home").mkdir()
    assert main(["keys", "add", "early", "--keys", "home/keys"]) == 0 and "has no router" not in caplog.text
    Path("home/site.toml").write_text('name = "home"\noutline = [[0, 0], [4, 0], [4, 4]]\nrouter = [{name = "hall"}]')
    assert main(["keys", "add", "hall", "nosuch", "--keys", "home/keys"]) == 0
    assert caplog.text.count("has no router") == 1 and "home/site.toml: has no router 'nosuch'" in caplog.text
    assert Path("home/keys/routers/nosuch.secret").exists()


def test_a_key_is_let_in_from_the_moment_that_it_is_made():
    add_key("keys", "first")
    with Sink(keys="keys") as sink:
        for name in "abc":
            with Wire(name, sink.address, key_file=add_key("keys", name)) as wire:
                wire.beat()
                wait_for(lambda name=name: sink.gate.has_key(name))
        assert sink.gate.refused == 0
