"""The page's certificate: the user's own, or one that the hub makes and renews."""

import hashlib
import ipaddress
import logging
import re
import socket
import ssl
import subprocess
import tempfile
from pathlib import Path

from edge.errors import InputError
from edge.files import write_whole

log = logging.getLogger(__name__)

VALID_DAYS = 820  # Apple's systems trust no certificate of more than 825. Browsers warn anew of each, so it is long.
RENEW_DAYS = 30  # Before its end.
MAX_NAMES = 32  # Earlier names are kept, so that a hub that moves between networks does not renew at each move.
OPENSSL_S = 60  # Making a key takes seconds on a small computer.
_SUBJECT = "CN=csiloc"  # With itself as the issuer, this marks the hub's own.
_REQUEST = """
[req]
prompt = no
distinguished_name = subject
x509_extensions = extensions
[subject]
{subject}
[extensions]
basicConstraints = critical, CA:FALSE
extendedKeyUsage = serverAuth
subjectKeyIdentifier = hash
subjectAltName = {names}
"""


class Certificate:
    """`hosts` are those that the page is said to be at. `named` says whether the settings name `path`.

    A certificate that the hub did not make is never replaced, wherever it lies.
    """

    def __init__(self, path: Path, key: Path | None, named: bool, hosts: list[str]) -> None:
        self.context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        self._path, self._key, self._named = path, key, named
        self._loaded = b""
        self.refresh(hosts)

    def refresh(self, hosts: list[str]) -> None:
        """Renew the hub's own if that is due, and serve what the file now holds."""
        if not self._named:
            self._renew(_alternative_names(hosts))
        try:
            if (content := self._path.read_bytes()) == self._loaded:
                return
            for context in (ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), self.context):  # A failure spoils its context.
                context.load_cert_chain(self._path, self._key, password="")
        except OSError as error:
            remedy = (
                "give a PEM certificate, and its key with no passphrase"
                if self._named
                else "delete it to get a new one"
            )
            raise InputError(f"{self._path}: cannot be used for HTTPS; {remedy}") from error
        self._loaded = content
        if not self._named and (match := re.search(rb"(?s)-----BEGIN CERTIFICATE.*?END CERTIFICATE-----", content)):
            fingerprint = hashlib.sha256(ssl.PEM_cert_to_DER_cert(match[0].decode())).digest().hex(":")
            log.info("a browser will warn of the page's own certificate, whose SHA-256 is %s", fingerprint)

    def _renew(self, names: list[str]) -> None:
        try:
            if self._path.exists():
                text, lasting = _describe(self._path)
                if re.findall(r"(?m)^\s*(?:Issuer|Subject):(.*)$", text.replace(" ", "")) != [_SUBJECT] * 2:
                    return
                found = re.findall(r"(?:DNS|IP Address):([^\s,]+)", text)
                earlier = [name for name in map(_alternative_name, found) if name]
                if lasting and "TLS Web Server Authentication" in text and set(names) <= set(earlier):
                    return
                names = list(dict.fromkeys(names + earlier))[: max(MAX_NAMES, len(names))]
            write_whole(self._path, _self_signed(names), mode=0o600)
        except InputError as error:
            if not self._path.exists():
                raise
            log.warning("%s: cannot be renewed, and stays in use: %s", self._path, error)


def _alternative_names(hosts: list[str]) -> list[str]:
    own = socket.gethostname()
    every = [*hosts, own, f"{own.partition('.')[0]}.local", "localhost", "127.0.0.1"]
    return list(dict.fromkeys(filter(None, map(_alternative_name, every))))


def _alternative_name(host: str) -> str | None:
    try:
        return f"IP:{ipaddress.ip_address(host)}"
    except ValueError:
        return f"DNS:{host.lower()}" if re.fullmatch(r"[\w.-]+", host, re.ASCII) else None


def _describe(path: Path) -> tuple[str, bool]:
    """The certificate as text, which is empty if the file holds none, and whether it outlasts RENEW_DAYS."""
    shown = _openssl("x509", "-noout", "-text", "-checkend", str(RENEW_DAYS * 86400), "-in", str(path))
    return shown.stdout, shown.returncode == 0


def _self_signed(names: list[str]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "request").write_text(_REQUEST.format(subject=_SUBJECT, names=",".join(names)))
        words = f"req -x509 -newkey rsa:2048 -sha256 -nodes -days {VALID_DAYS} -config request -keyout key -out made"
        if (made := _openssl(*words.split(), folder=folder)).returncode:
            reason = made.stderr.strip().rpartition("\n")[2][:200]
            raise InputError(f"openssl made no certificate for HTTPS ({reason}); give web_cert_file, or --no-https")
        return Path(folder, "made").read_bytes() + Path(folder, "key").read_bytes()


def _openssl(*words: str, folder: str | None = None) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(["openssl", *words], cwd=folder, capture_output=True, errors="replace", timeout=OPENSSL_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        remedy = "install it, give web_cert_file, or give --no-https"
        raise InputError(f"the page's certificate for HTTPS needs the program openssl; {remedy}") from error
