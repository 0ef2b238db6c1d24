"""The health report over HTTP: `/metrics` for Prometheus, `/health` for anything that checks a status code."""

import json
import math
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from edge.errors import InputError
from edge.hub.config.addresses import Address
from edge.hub.health.report import HealthReport, is_delivering
from edge.hub.outputs.listener import Listener

STALLED_S = 5.0  # Without a report for this long, the hub's loop is stuck. Reports come once a second.
# Each connection has a thread. These bounds keep idle clients from taking many, or from holding them for long.
MAX_CONNECTIONS = 8
TIMEOUT_S = 5.0
ROUTES = ("/health", "/metrics")
_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"


class Metrics(Listener):
    """Serves both routes at `address`, if one is given. Neither names a device, or says where one is."""

    def __init__(self, address: Address | None = None) -> None:
        self._health: HealthReport | None = None
        self._reported_at = 0.0
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._server = _Server(address, self) if address else None

    @property
    def address(self) -> Address | None:
        return Address(*self._server.socket.getsockname()[:2]) if self._server else None

    def on_health(self, health: HealthReport) -> None:
        self._health, self._reported_at = health, time.monotonic()

    def close(self) -> None:
        if self._server:
            self._server.stop()

    def answer(self, route: str) -> tuple[int, str, bytes]:
        """The status, content type and body for one of ROUTES. Any thread may ask."""
        if route == "/metrics":
            return HTTPStatus.OK, _PROMETHEUS_TEXT, generate_latest(self._registry)
        health = dict(self._health or {})
        health.pop("devices", None)
        health["state"] = self._state()
        status = HTTPStatus.SERVICE_UNAVAILABLE if health["state"] == "down" else HTTPStatus.OK
        return status, "application/json", json.dumps(health).encode()

    def collect(self) -> Iterator[Metric]:
        """The metrics of the newest report. Prometheus's registry calls this at each scrape."""
        if (health := self._health) is None:
            return
        routers, devices = health["routers"], health["devices"].values()

        def family(name: str, text: str, values: Any, *labels: str) -> Metric:
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            metric = kind(f"csiloc_{name}", text, labels=["site", *labels])
            for key, value in values.items() if labels else [((), values)]:
                metric.add_metric([health["site"] or "", *((key,) if isinstance(key, str) else key)], value)
            return metric

        rates = {name: report["rate"] for name, report in routers.items()}
        losses = {name: report["loss"] for name, report in routers.items()}
        up = {name: is_delivering(report) for name, report in routers.items()}
        router_problems = {
            (name, problem["code"]): 1 for name, report in routers.items() for problem in report["problems"]
        }
        yield family("up", "Whether the hub can locate and publish", self._state() != "down")
        yield family(
            "problem", "The hub's own problems", {problem["code"]: 1 for problem in health["problems"]}, "code"
        )
        yield family("model_info", "The model in use", {health["model"]: 1} if health["model"] else {}, "identity")
        yield family("drift", "Above 1, the site has drifted from the model", health["drift"])
        yield family("busy_ratio", "The share of its time that the hub's loop works", health["busy"])
        yield family("fix_age_seconds", "The oldest fix of the last ten seconds, when published", health["fix_age"])
        yield family("fixes_total", "Fixes made", health["fixes"])
        yield family("dropped_total", "What was dropped", health["dropped"], "reason")
        yield family("devices", "Devices listed", len(devices))
        at_home = math.nan if health["blind"] else sum(bool(device["home"]) for device in devices)
        yield family("devices_home", "Devices at home, or NaN while no router is connected", at_home)
        yield family("router_up", "Whether the router delivers", up, "router")
        yield family("router_frames_per_second", "Frames of every sender", rates, "router")
        yield family("router_loss_ratio", "Datagrams lost between the radio and the hub", losses, "router")
        yield family("router_problem", "The routers' problems", router_problems, "router", "code")
        if health["broker"] is not None:
            yield family("broker_up", "Whether the broker answers", health["broker"])

    def _state(self) -> str:
        return self._health["state"] if self._health and time.monotonic() - self._reported_at < STALLED_S else "down"


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, address: Address, metrics: Metrics) -> None:
        self.address_family = address.family
        self.metrics, self._free_connections = metrics, threading.Semaphore(MAX_CONNECTIONS)
        try:
            super().__init__(address, _Handler)
        except OSError as error:
            raise InputError(f"metrics: cannot serve on {address} ({error.strerror}); choose another") from error
        self._stopping = False
        threading.Thread(target=self._serve, name="metrics", daemon=True).start()

    def stop(self) -> None:
        self._stopping = True
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)  # Ends the wait for a connection.
        self.server_close()

    def _serve(self) -> None:
        """Unlike `serve_forever`, this does not wake twice a second."""
        while not self._stopping:
            with suppress(OSError, ValueError):
                self.handle_request()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._free_connections.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with suppress(OSError):
                super().finish_request(request, client_address)
        finally:
            self._free_connections.release()


class _Handler(BaseHTTPRequestHandler):
    timeout = TIMEOUT_S
    server: _Server

    def do_GET(self) -> None:
        route = self.path.partition("?")[0]
        if route not in ROUTES:
            self.send_error(HTTPStatus.NOT_FOUND, explain=f"The routes are {' and '.join(ROUTES)}")
            return
        status, content_type, body = self.server.metrics.answer(route)
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: Any) -> None:
        """Scrapes are not worth a line each."""
