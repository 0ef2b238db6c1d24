"""Who may see and change what: the token, the Host and Origin checks, and the headers on every answer."""

import hashlib
import logging
import secrets
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from aiohttp import web

from edge.errors import InputError
from edge.files import write_whole
from edge.hub.config.addresses import Address
from edge.text import read_text

log = logging.getLogger(__name__)

STATIC = Path(__file__).parents[1] / "static"
MIN_TOKEN_LENGTH = 16  # Characters. It guards against guessing; the hub's own tokens have 20 random ones.
SESSION_S = 30 * 86400  # A browser stays signed in for 30 days, so that the token is seldom typed.
WALL_ROUTES = ("wall", "wall-map")  # By name. A wall link's own secret opens them, and nothing else does.
NEEDS_HTTPS = "this page is served by HTTPS; put https:// before its address"
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
)
HEADERS = {
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
SUPERVISOR = web.AppKey("supervisor", str)  # Its address, if the hub runs as a Home Assistant app.
_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # None looks like another, since it is typed on a phone.

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def make_secret() -> str:
    """99 random bits."""
    return "-".join("".join(secrets.choice(_LETTERS) for _ in range(4)) for _ in range(5))


def read_token(path: Path) -> str:
    """The token in a file, which is made if it is missing."""
    if not path.exists():
        write_whole(path, make_secret() + "\n", mode=0o600)
    token = read_text(path).strip()
    if len(token) < MIN_TOKEN_LENGTH or not token.isprintable():
        raise InputError(f"{path}: a token is one line of {MIN_TOKEN_LENGTH} characters or more; delete it to get one")
    log.info("the web page asks for the token in %s", path)
    if sys.stderr.isatty():  # Whoever starts the hub by hand sees it; no log does.
        print(f"the token is {token}", file=sys.stderr)
    return token


def refusal(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)


def is_local(request: web.Request) -> bool:
    """Whether the browser asked for a loopback name."""
    return Address(_host_name(request.headers.get("Host", "")), 0).loopback


def is_ingress(request: web.Request) -> bool:
    """Whether Home Assistant passed this on from a user whom it has signed in. The header alone proves nothing."""
    supervisor = request.app.get(SUPERVISOR)
    return bool(supervisor) and request.remote == supervisor and "X-Ingress-Path" in request.headers


def is_private(request: web.Request) -> bool:
    """Whether nobody on the network can read this exchange: it is TLS, or it stays on this computer.

    A proxy on this computer passes on the browser's Host, and the browser's Origin tells whether that leg is TLS.
    """
    if request.secure or not (Address(request.remote or "", 0).loopback or is_ingress(request)):
        return request.secure
    came_from = request.headers.get("Origin") or request.headers.get("Referer", "")
    return came_from.lower().startswith("https:") or is_local(request)


def check_private(request: web.Request, body: dict[str, Any], secret: str) -> None:
    if not (is_private(request) or body.get("unencrypted") is True):
        raise InputError(f"{secret} would cross the network unencrypted; start the hub with --https, or accept that")


class Guard:
    """Checks each request's Host, Origin and token.

    Without a token, the Host must be a loopback name, so that no other site can rebind its own name to the page.
    With one, any name will do: the cookie is sent only to the name that it was set on. With `https`, plain HTTP
    is answered only on this computer, through ingress, and for a wall link that allows it.
    """

    def __init__(self, token: str | None, https: bool = False) -> None:
        self.https = https
        self._token = token or ""
        self._session = hashlib.sha256(f"session {token}".encode()).hexdigest()
        self._cookie = f"csiloc-{hashlib.sha256(self._session.encode()).hexdigest()[:8]}"  # Ports share cookies.

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "").lower()
        ingress, route = is_ingress(request), request.match_info.route.name
        if not (self._token or ingress or is_local(request)):
            return refusal(403, "Host: is not a loopback name; open the page by its address, or set web_token_file")
        if route == "static" or route in WALL_ROUTES:
            return await handler(request)
        if self.needs_https(request):
            if request.method == "GET" and request.path == "/" and _host_name(host):
                return web.Response(status=307, headers={"Location": f"https://{host}/"})
            return refusal(403, NEEDS_HTTPS)
        hosts = [host, request.headers.get("X-Forwarded-Host", host).lower()] if ingress else [host]
        origins = [f"{scheme}://{name}" for scheme in ("http", "https") for name in hosts]
        if request.method not in ("GET", "HEAD") and request.headers.get("Origin", "").lower() not in origins:
            return refusal(403, "Origin: is not this page's; send the page's own address as the Origin header")
        if ingress or self._admits(request) or route == "session":
            return await handler(request)
        if request.path == "/":
            return web.Response(body=(STATIC / "sign-in.html").read_bytes(), status=401, content_type="text/html")
        return refusal(401, "this needs the token; sign in, or send it as Authorization: Bearer TOKEN")

    def needs_https(self, request: web.Request) -> bool:
        """Whether it came in the clear to a page that has HTTPS. Ingress is as private as Home Assistant is."""
        return self.https and not (is_private(request) or is_ingress(request))

    def sign_in(self, token: str, secure: bool) -> web.Response:
        if not is_same(token.strip(), self._token):
            return refusal(401, "That is not the token.")
        response = web.json_response({})
        response.set_cookie(
            self._cookie, self._session, max_age=SESSION_S, httponly=True, samesite="Lax", secure=secure
        )
        return response

    def _admits(self, request: web.Request) -> bool:
        """A link from another site, such as a dashboard, brings the cookie along. It opens the page, and no route."""
        may_use_cookie = request.path == "/" or request.headers.get("Sec-Fetch-Site") != "cross-site"
        return (
            not self._token
            or (may_use_cookie and is_same(request.cookies.get(self._cookie, ""), self._session))
            or is_same(request.headers.get("Authorization", ""), f"Bearer {self._token}")
        )


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    """Any site may frame the wall map, which has nothing to press. Home Assistant frames the page at its own origin."""
    framers = "'self'" if is_ingress(request) else "'none'"
    framing = "" if request.match_info.route.name in WALL_ROUTES else f"; frame-ancestors {framers}"
    response.headers.update(HEADERS | {"Content-Security-Policy": POLICY + framing})
    response.headers.setdefault("Cache-Control", "no-cache" if request.path.startswith("/static/") else "no-store")


def _host_name(host: str) -> str:
    try:
        return "" if "@" in host else urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def is_same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())
