"""Stalled and idle peers, and the page's certificate. Every connection goes to the test's own page on loopback."""

import os
import socket
import ssl
import subprocess
import time
from contextlib import ExitStack, suppress

import pytest

from edge.web.server import connections, tls
from edge.web.server.connections import MAX_CONNECTIONS
from edge.web.server.tls import Certificate
from tests.support.tools import need
from tests.support.waiting import DEADLINE_S, wait_for
from tests.support.web import serving

UPLOAD = "PUT /api/model HTTP/1.1\r\nHost: {0}\r\nOrigin: http://{0}\r\nContent-Length: 9999999\r\n\r\nabc"
DOWNLOAD = "GET /api/survey.zip HTTP/1.1\r\nHost: {0}\r\n\r\n"


def call(stack, client, request=""):
    link = stack.enter_context(socket.socket())
    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    link.settimeout(DEADLINE_S)
    link.connect(("127.0.0.1", client.port))
    link.sendall(request.format(f"127.0.0.1:{client.port}").encode())
    return link


def is_cut(link):
    """Whether the hub has hung up, which a peer that reads nothing learns by writing."""
    try:
        link.send(b"\n")
    except OSError:
        return True
    return False


def tracebacks(caplog):
    return [record.getMessage() for record in caplog.records if record.exc_info]


@pytest.fixture
def large_survey(site_file):
    (site_file.parent / "survey/walk").mkdir(parents=True)
    (site_file.parent / "survey/walk/a.pcap").write_bytes(os.urandom(12 << 20))  # More than the sockets' buffers hold.


@pytest.mark.usefixtures("large_survey")
def test_a_peer_that_stalls_or_trickles_is_cut_off_but_slow_work_is_not(site_file, monkeypatch, caplog):
    monkeypatch.setattr(connections, "STALL_S", 1.0)
    with serving(site_file) as client, ExitStack() as stack:
        for link in [call(stack, client, request) for request in ("", "GET / HTTP/1.1\r\nA: ", UPLOAD, DOWNLOAD)]:
            wait_for(lambda link=link: is_cut(link))
        assert "another model" not in client.ask("PUT", "/api/model", b"no model").error
        monkeypatch.setattr(client.hub, "untrack", lambda name: time.sleep(1.5))
        assert client.ask("DELETE", "/api/devices/tag").status == 200
    assert not tracebacks(caplog)


@pytest.mark.parametrize("https", [False, True])
def test_idle_connections_give_way_to_new_ones(site_file, caplog, https):
    with serving(site_file, https=https and bool(need("openssl"))) as client, ExitStack() as stack:
        idle = [call(stack, client, "\x16" * (https and number % 2)) for number in range(3 * MAX_CONNECTIONS)]
        assert client.ask("GET", "/api/live").status == 200
        for link in idle[: 2 * MAX_CONNECTIONS]:
            link.settimeout(connections.STALL_S / 2)
            with suppress(ConnectionError):
                assert link.recv(1) == b""
    assert not tracebacks(caplog)


def openssl(*words):
    return subprocess.run([need("openssl"), *map(str, words)], check=True, capture_output=True, text=True).stdout


def served(client, certificate, name):
    context = ssl.create_default_context(cafile=certificate)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    with socket.create_connection(("127.0.0.1", client.port)) as link:
        return context.wrap_socket(link, server_hostname=name).getpeercert()


def made_by_hand(path, subject, days):
    new = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "-"]
    path.write_text(openssl("req", "-x509", *new, "-days", days, "-subj", subject))
    return path.read_bytes()


def test_the_certificate_meets_apples_rules_and_follows_the_addresses_that_are_printed(site_file, monkeypatch):
    hosts, path = ["hub.example", "192.0.2.7"], site_file.with_name("web-certificate.pem")
    monkeypatch.setattr("edge.web.page._hosts", lambda address: hosts)
    monkeypatch.setattr("edge.web.page.RENEWAL_S", 0.1)
    made_by_hand(path, "/CN=csiloc", 3650)  # As earlier releases made it.
    with serving(site_file, https=True) as client:
        [first, _] = [served(client, path, name) for name in hosts]
        days = (ssl.cert_time_to_seconds(first["notAfter"]) - ssl.cert_time_to_seconds(first["notBefore"])) / 86400
        text = openssl("x509", "-in", path, "-noout", "-text")
        assert days <= 825 and "Server Authentication" in text and "2048 bit" in text and "sha256With" in text

        def has_new_address():
            with suppress(ssl.SSLError):
                return served(client, path, "192.0.2.8")

        hosts[1] = "192.0.2.8"
        wait_for(has_new_address)
        assert served(client, path, "192.0.2.7")


def test_the_hubs_own_is_renewed_near_its_end_and_the_users_own_never(tmp_path, monkeypatch):
    path = tmp_path / "web-certificate.pem"
    for subject, named in [("/CN=mine", False), ("/CN=csiloc", True)]:
        mine = made_by_hand(path, subject, 1)
        Certificate(path, None, named, ["192.0.2.7"])
        assert path.read_bytes() == mine
    certificate, first = Certificate(path, None, False, ["::1"]), path.read_bytes()
    certificate.refresh(["::1"])
    assert path.read_bytes() == first
    monkeypatch.setattr(tls, "RENEW_DAYS", tls.VALID_DAYS + 1)
    with monkeypatch.context() as without_openssl:
        without_openssl.setenv("PATH", str(tmp_path))
        certificate.refresh(["::1"])
    assert path.read_bytes() == first
    certificate.refresh(["::1"])
    assert path.read_bytes() != first
