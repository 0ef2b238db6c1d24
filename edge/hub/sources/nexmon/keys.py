"""The folder of CURVE keys, and the gate that lets only its routers reach the hub.

hub.secret               the hub's key
routers/<name>.public    lets that router in; removing it revokes the key
routers/<name>.secret    goes to the router; the hub does not read it
"""

import logging
import os
import stat
import struct
import threading
import time
import unicodedata
from dataclasses import replace
from pathlib import Path

import zmq
from zmq.utils import z85

from edge.agent.errors import AgentError
from edge.agent.keyfile import Key, read_key
from edge.errors import InputError
from edge.files import write_whole
from edge.text import check_name

RELOAD_S = 0.5  # Between readings of the folder, which is about how long a revoked key still works.
# Each warning is logged once in QUIET_S, and at most MAX_WARNINGS different ones, so that an agent
# that keeps calling cannot fill the log.
QUIET_S = 60.0
MAX_WARNINGS = 32

_OWNER_ONLY_FILE, _OWNER_ONLY_FOLDER, _PUBLIC_FILE = 0o600, 0o700, 0o644  # Permissions.
_ZAP = "inproc://zeromq.zap.01"  # Where ZeroMQ looks for the handler of authentication requests.

log = logging.getLogger(__name__)


def add_key(folder: Path | str, router: str) -> Path:
    """Make a router's key, and the hub's if there is none. Returns the file that the router's agent needs."""
    folder = Path(folder)
    if folder.is_file():
        raise InputError(f"{folder}: is a file; name a folder for the keys")
    secret = secret_path(folder, router)
    public = secret.with_suffix(".public")
    if public.exists():
        raise InputError(f"{folder}: {router!r} has a key already; to replace it, run `csiloc keys revoke` first")
    make_hub_key(folder)
    _write(secret, Key(*_new_pair(), router=secret.stem, hub=_hub_key(folder).public))
    return secret


def make_hub_key(folder: Path) -> None:
    """Make the folder and the hub's own key, unless it has one."""
    if not (folder / "hub.secret").exists() and list_keys(folder):
        raise InputError(f"{folder}: has routers' keys but no hub.secret; restore it, or start a new folder")
    for made in (folder, folder / "routers"):
        made.mkdir(_OWNER_ONLY_FOLDER, parents=True, exist_ok=True)
    if not (folder / "hub.secret").exists():
        write_whole(folder / "hub.secret", Key(*_new_pair()).to_text(), _OWNER_ONLY_FILE)


def rename_key(folder: Path, old: str, new: str) -> None:
    """File a router's key, if it has one, under its new name. The key itself stays, so the router needs no other."""
    before, after = secret_path(folder, old), secret_path(folder, new)
    if not before.with_suffix(".public").exists():
        return
    key = _read(before if before.exists() else before.with_suffix(".public"))
    if not after.with_suffix(".public").exists() or _read(after.with_suffix(".public")).public == key.public:
        _write(after, replace(key, router=new))
        if not before.with_suffix(".public").samefile(after.with_suffix(".public")):  # Some disks ignore letter case.
            revoke_key(folder, old)


def revoke_key(folder: Path | str, router: str) -> None:
    secret = secret_path(folder, router)
    if not secret.with_suffix(".public").exists():
        known = ", ".join(list_keys(folder)) or "none"
        raise InputError(f"{folder}: {router!r} has no key; name one of the routers that have ({known})")
    secret.with_suffix(".public").unlink()
    secret.unlink(missing_ok=True)


def list_keys(folder: Path | str) -> list[str]:
    """The routers that the folder lets in."""
    return sorted(_read_routers(Path(folder))[0].values())


def secret_path(folder: Path | str, router: str) -> Path:
    return Path(folder) / "routers" / f"{check_name(router, 'the router')}.secret"


def router_secret(folder: Path | str, router: str) -> Key:
    """The key that a router's agent needs, if the hub of this folder would accept it."""
    if router not in list_keys(folder):
        raise InputError(f"{folder}: {router!r} has no key; make one with `csiloc keys add`")
    path = secret_path(folder, router)
    key = _read(path)
    if not key.secret or key.public != _read(path.with_suffix(".public")).public:
        raise InputError(f"{path}: is not the secret of this router's key; revoke the key and add it again")
    return key


def is_open_to(path: Path, permissions: int) -> bool:
    """Whether a file has any of these permission bits. Windows has none, and reports them all."""
    return os.name == "posix" and path.exists() and bool(path.stat().st_mode & permissions)


class Gate:
    """Answers ZeroMQ's authentication requests (ZAP) on a thread of its own, and follows changes to the folder."""

    def __init__(self, keys_folder: Path | str) -> None:
        self._folder = Path(keys_folder)
        self._key = _hub_key(self._folder)
        self._routers: dict[str, str] = {}
        self._warned: set[str] = set()
        self._quiet_until = 0.0
        self._closing = threading.Event()
        self._socket: zmq.Socket | None = None
        self._thread: threading.Thread | None = None
        self.former: dict[str, str] = {}
        """Routers' present names by their earlier ones."""
        self.revoked_at: dict[str, float] = {}
        """When each router's key was last revoked while the hub ran, by the monotonic clock."""
        self.refused = 0
        """Handshakes refused so far."""
        if is_open_to(self._folder / "hub.secret", stat.S_IRWXO):
            log.warning("%s: anyone can read it; run chmod 600 on it", self._folder / "hub.secret")
        self._reload()

    def protect(self, socket: zmq.Socket) -> None:
        """Call once, before the socket is bound. This takes the socket's monitor."""
        self._socket = socket
        requests = socket.context.socket(zmq.REP)
        requests.bind(_ZAP)
        self.lock(socket)
        failures = socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL, "inproc://gate")
        self._thread = threading.Thread(target=self._serve, args=(requests, failures), name="gate", daemon=True)
        self._thread.start()

    def lock(self, socket: zmq.Socket) -> None:
        """Put another socket of the protected one's context behind the gate, before it is bound."""
        socket.curve_server, socket.curve_secretkey = True, self._key.secret.encode()
        socket.zap_domain = b"csiloc"
        socket.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)  # Without this, a handler that is gone lets everyone in.

    def router_of(self, frame: zmq.Frame) -> str | None:
        """Whose key the message came under, or None once that key is revoked."""
        name = self._routers.get(str(frame.get("User-Id")))
        return name and self.former.get(name, name)

    def has_key(self, router: str) -> bool:
        return any(self.former.get(name, name) == router for name in self._routers.values())

    def admits(self, frame: zmq.Frame, claimed: str) -> bool:
        """Whether the message came under the key of the router that it names. A refusal is logged."""
        if (owner := self.router_of(frame)) == claimed:
            return True
        key = f"the key of {owner!r}" if owner else "a revoked key"
        self._warn_once(f"refused a message as {claimed!r} with {key}; give each router its own key", topic=key)
        return False

    def close(self) -> None:
        """Call before ending the socket's context. From then on, nobody is let in."""
        if self._socket is not None and not self._socket.closed:
            self._socket.disable_monitor()  # An event that nobody reads would block ZeroMQ's thread.
        self._closing.set()
        if self._thread:
            self._thread.join()

    def _serve(self, requests: zmq.Socket, failures: zmq.Socket) -> None:
        poller = zmq.Poller()
        poller.register(requests, zmq.POLLIN)
        poller.register(failures, zmq.POLLIN)
        reload_at = 0.0
        try:
            while not self._closing.is_set():
                ready = dict(poller.poll(round(RELOAD_S * 1000)))
                if time.monotonic() >= reload_at:
                    reload_at = time.monotonic() + RELOAD_S
                    self._reload()
                if requests in ready:
                    requests.send_multipart(self._answer(requests.recv_multipart()))
                if failures in ready:
                    self._note_failure(failures.recv_multipart()[0])
        except zmq.ContextTerminated:
            pass
        finally:
            requests.close(0)
            failures.close(0)

    def _answer(self, request: list[bytes]) -> list[bytes]:
        version, number, _domain, address, _identity, _mechanism, public = request
        key = z85.encode(public)
        if key.decode() not in self._routers:
            self._reload()  # It may have been made since the last reading.
        if key.decode() in self._routers:
            return [version, number, b"200", b"OK", key, b""]
        self._refuse(f"refused an agent at {address.decode()}: its key is unknown or revoked; see `csiloc keys list`")
        return [version, number, b"400", b"unknown key", b"", b""]

    def _note_failure(self, event: bytes) -> None:
        _, reason = struct.unpack("=HI", event)
        if reason == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
            self._refuse("refused an agent that has no key; start it with --key")
        else:
            self._refuse(f"refused an agent whose key is for another hub; give it one from {self._folder}")

    def _refuse(self, warning: str) -> None:
        self.refused += 1
        self._warn_once(warning)

    def _reload(self) -> None:
        routers, faults = _read_routers(self._folder)
        revoked = [name for key, name in self._routers.items() if key not in routers]
        self._routers = routers
        for name in revoked:
            self.revoked_at[self.former.get(name, name)] = time.monotonic()
            log.warning("the key of %r was revoked; what is sent under it is refused", name)
        for fault in faults:
            self._warn_once(fault)

    def _warn_once(self, warning: str, topic: str = "") -> None:
        """Warnings of one topic count as one, so that a router that claims many names cannot crowd others out."""
        topic = topic or warning
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + QUIET_S
            self._warned.clear()
        if topic not in self._warned and len(self._warned) < MAX_WARNINGS:
            self._warned.add(topic)
            log.warning("%s", warning)


def _read_routers(folder: Path) -> tuple[dict[str, str], list[str]]:
    """Names by public key, and what is wrong with the files that were left out."""
    routers, faults = {}, []
    try:
        paths = [path for path in (folder / "routers").iterdir() if path.suffix == ".public" and path.name[0] != "."]
    except OSError as error:
        return {}, [f"{error.filename}: {error.strerror}, so no router is let in; check the folder and its owner"]
    for path in paths:
        try:
            key = _read(path)
            if key.router != unicodedata.normalize("NFC", path.stem):
                raise InputError(f"{path}: holds the key of {key.router!r}, and is left out; remove it")
            routers[key.public] = key.router
        except InputError as error:
            faults.append(str(error))
    return routers, faults


def _hub_key(folder: Path) -> Key:
    key = _read(folder / "hub.secret")
    if not key.secret or key.router:
        raise InputError(f"{folder / 'hub.secret'}: is not a hub's secret; restore it, or start a new folder")
    return key


def _read(path: Path) -> Key:
    try:
        return read_key(path)
    except AgentError as error:
        raise InputError(str(error)) from None


def _write(secret: Path, key: Key) -> None:
    if key.secret:
        write_whole(secret, key.to_text(), _OWNER_ONLY_FILE)
    write_whole(secret.with_suffix(".public"), Key(key.public, router=key.router).to_text(), _PUBLIC_FILE)


def _new_pair() -> tuple[str, str]:
    public, secret = zmq.curve_keypair()
    return public.decode(), secret.decode()
