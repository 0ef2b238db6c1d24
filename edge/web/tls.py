"""HTTPS for the page: its certificate, and one port that takes both TLS and plain HTTP."""

import asyncio
import hashlib
import logging
import re
import socket
import ssl
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from edge.errors import InputError
from edge.files import write_whole

log = logging.getLogger(__name__)

VALID_DAYS = 3650  # Ten years, since nothing renews the hub's own certificate.
FIRST_BYTE_S = 30.0  # Browsers connect before they have anything to ask.
RETRY_S = 0.5  # The pause after a failure to accept, so that the loop does not spin.
_HANDSHAKE = b"\x16"  # Every TLS connection begins so, and no HTTP request does.


def server_context(certificate: Path, key: Path | None, own: bool) -> ssl.SSLContext:
    """The hub's `own` certificate holds its key too, and is made if it is missing."""
    if own and not certificate.exists():
        write_whole(certificate, _self_signed(), mode=0o600)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        remedy = "delete it to get a new one" if own else "give a PEM certificate, and its key with no passphrase"
        raise InputError(f"{certificate}: cannot be used for HTTPS; {remedy}") from error
    if own and (match := re.search("(?s)-----BEGIN CERTIFICATE.*?END CERTIFICATE-----", certificate.read_text())):
        fingerprint = hashlib.sha256(ssl.PEM_cert_to_DER_cert(match[0])).digest().hex(":")
        log.info("a browser will warn of the page's own certificate, whose SHA-256 is %s", fingerprint)
    return context


async def serve_both(listening: socket.socket, protocol: Callable[[], asyncio.Protocol], tls: ssl.SSLContext) -> None:
    """Accept connections until cancelled. People type an address without `https://`, and must still get an answer."""
    loop, tasks = asyncio.get_running_loop(), set()
    listening.setblocking(False)
    while True:
        try:
            connection, _ = await loop.sock_accept(listening)
        except OSError:  # Such as too many open files.
            await asyncio.sleep(RETRY_S)
            continue
        tasks.add(task := loop.create_task(_hand_over(connection, protocol, tls)))
        task.add_done_callback(tasks.discard)


async def _hand_over(connection: socket.socket, protocol: Callable[[], asyncio.Protocol], tls: ssl.SSLContext) -> None:
    """Pass a connection to the server, with TLS if its first byte begins a handshake."""
    loop, readable = asyncio.get_running_loop(), asyncio.Event()
    with suppress(OSError), connection:
        loop.add_reader(connection, readable.set)
        try:
            await asyncio.wait_for(readable.wait(), FIRST_BYTE_S)
        finally:
            loop.remove_reader(connection)
        secure = connection.recv(1, socket.MSG_PEEK) == _HANDSHAKE
        await loop.connect_accepted_socket(protocol, connection.dup(), ssl=tls if secure else None)


def _self_signed() -> bytes:
    host = re.sub("[^A-Za-z0-9.-]", "", socket.gethostname())[:50] or "localhost"
    words = (
        f"openssl req -x509 -newkey rsa:2048 -nodes -days {VALID_DAYS} -subj /CN=csiloc -keyout key -out certificate"
    )
    names = f"subjectAltName=DNS:{host},DNS:{host}.local,DNS:localhost,IP:127.0.0.1"
    with tempfile.TemporaryDirectory() as folder:
        try:
            subprocess.run([*words.split(), "-addext", names], cwd=folder, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError) as error:
            remedy = "install openssl, give web_cert_file, or set https = false"
            raise InputError(f"no certificate for HTTPS could be made; {remedy}") from error
        return Path(folder, "certificate").read_bytes() + Path(folder, "key").read_bytes()
