"""The checks in the order of the chain. Each goes on as far as the failures before it allow."""

import errno
import os
import socket
import stat
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from edge.doctor.broker import check_broker
from edge.doctor.findings import FAIL, OK, WARN, Finding
from edge.doctor.reports import ask_hub, listen
from edge.doctor.verdicts import MIN_ROUTERS, judge, with_hubs_view
from edge.errors import InputError
from edge.hub.config.addresses import Address, endpoint_address
from edge.hub.config.choices import Choices
from edge.hub.config.paths import HubPaths
from edge.hub.config.settings import Settings
from edge.hub.config.state import StateFile
from edge.hub.health.causes import NAME_THE_BROKER
from edge.hub.health.report import HealthReport
from edge.hub.locating.reloading import previous_model
from edge.hub.locating.replanning import former_names, on_plan, same_building, why_fit_is_due
from edge.hub.sources.nexmon.keys import Gate, is_open_to, list_keys, secret_path
from edge.locate import Model, load_model
from edge.site import Site, read_site
from edge.text import listed

_OTHERS_MAY_READ = stat.S_IRWXG | stat.S_IRWXO


def examine(path: Path, settings: Settings, seconds: float, health: HealthReport | None = None) -> Iterator[Finding]:
    """`path` is what the hub is given. If that file itself is unfit, nothing can be checked: InputError.

    A hub that examines itself gives its own `health`.
    """
    paths, address = HubPaths.beside(path, settings), endpoint_address(settings.listen)
    given, damage = _load_usable(path) if path == paths.model else (read_site(path), [])
    state = StateFile(paths.state, writable=False)
    settings = Choices(settings, state).settings
    own = list(_check_settings(settings, paths, address, state))
    findings, site = _check_files(given, paths, state.current.renamed, settings.from_nodes)
    own += [it for it in findings if not (damage and it[:2] == (OK, "model"))] + damage
    if not settings.from_nodes:
        own += _check_keys(settings, address, site, state.current.renamed)
    elif not settings.mqtt:
        yield from (*own, Finding(FAIL, "broker", f"none is set, so no node is heard; {NAME_THE_BROKER}"))
        return
    findings, retained = check_broker(settings.mqtt, site.name)
    own += findings
    where = "to the nodes" if settings.from_nodes else f"at {settings.listen}"
    try:
        if health or _in_use(address):
            health = health or ask_hub(settings, paths, retained)
            hub = Finding(OK, "hub", f"runs, and listens {where}")
        else:
            health = listen(path, settings, state, seconds)
            hub = Finding(WARN, "hub", f"does not run, so the doctor listened {where}; start `csiloc hub`")
    except InputError as error:
        yield from own
        if known := next((it for it in own if it.level == FAIL and it.text == str(error)), None):
            yield Finding(WARN, "routers", f"not checked, since the hub would not start; correct the {known.subject}")
        else:
            yield Finding(FAIL, "routers", f"not checked: {error}")
        return
    yield from (*with_hubs_view(own, health), hub, *judge(health, site, settings))


def _load_usable(path: Path) -> tuple[Model, list[Finding]]:
    """The model that the hub would use, and the fault if that is the previous one."""
    try:
        return load_model(path), []
    except InputError as error:
        with suppress(InputError):
            return load_model(previous_model(path)), [
                Finding(FAIL, "model", f"the previous one is used instead: {error}")
            ]
        raise


def _check_settings(settings: Settings, paths: HubPaths, address: Address, state: StateFile) -> Iterator[Finding]:
    receivers = "nodes publish to the broker" if settings.from_nodes else f"agents connect to {settings.listen}"
    yield Finding(OK, "settings", f"{receivers}; devices listed: {len(settings.devices)}")
    if address.loopback and not settings.from_nodes:
        remedy = f"for real routers, give --listen tcp://0.0.0.0:{address.port} and --keys"
        yield Finding(WARN, "network", f"only agents on this computer can reach {settings.listen}; {remedy}")
    if state.problem:
        yield Finding(FAIL, "state", state.problem)
    elif not os.access(paths.state.parent, os.W_OK):
        remedy = "set `state` to a file that the hub's user may write"
        yield Finding(WARN, "state", f"{paths.state} cannot be written, so no setting is saved; {remedy}")


def _check_files(
    given: Model | Site, paths: HubPaths, renamed: Mapping[str, str], nodes: bool
) -> tuple[list[Finding], Site]:
    """The findings on the site and the model, and the site that the hub would serve."""
    findings = []
    model, plan = (given, None) if isinstance(given, Model) else (None, given)
    try:
        if not model and paths.model.exists():
            model = load_model(paths.model)
        if not plan and paths.site.exists():
            plan = read_site(paths.site)
    except InputError as error:
        findings.append(Finding(FAIL, "site" if model else "model", str(error)))
    if model and plan and (plan is given or same_building(model.site, plan)):
        model = on_plan(model, plan, former_names(renamed, plan.router_names))
    site = model.site if model and isinstance(given, Model) else plan
    assert site
    return [*findings, *_check_site(site, nodes), *_check_model(model, plan, paths, nodes)], site


def _check_site(site: Site, nodes: bool) -> Iterator[Finding]:
    receiver, channel = ("node", "") if nodes else ("router", f" on channel {site.channel}/{site.bandwidth},")
    yield Finding(OK, "site", f"named {site.name},{channel} with {listed(site.router_names)}")
    if len(site.routers) < MIN_ROUTERS:
        yield Finding(WARN, "site", f"so few {receiver}s locate poorly; use {MIN_ROUTERS} or more")
    if len(site.floors) > 1:
        joined = {stair.floors[1] for stair in site.stairs}
        yield Finding(OK, "floors", f"named {listed(site.floor_names)}")
        if bare := [name for name, storey in zip(site.floor_names, site.storeys, strict=True) if not storey.routers]:
            yield Finding(WARN, "floors", f"no {receiver} is on {listed(bare)}, which costs accuracy there; add one")
        if apart := [name for name in site.floor_names[1:] if name not in joined]:
            yield Finding(
                WARN, "floors", f"no stairs lead up to {listed(apart)}, so a change of floor shows late; draw them"
            )
    if unplaced := [it.name for it in site.routers if it.position is None or (it.yaw is None and not nodes)]:
        lack, remedy = ("position", "place") if nodes else ("position or yaw", "place and turn")
        problem = f"no {lack} for {listed(unplaced)}, which costs accuracy"
        yield Finding(WARN, "site", f"{problem}; {remedy} them in the plan editor, and fit again")


def _check_model(model: Model | None, plan: Site | None, paths: HubPaths, nodes: bool) -> Iterator[Finding]:
    if model:
        yield Finding(OK, "model", f"{paths.model} loads ({model.identity[:12]})")
        yield from (Finding(WARN, "model", text) for text in model.validation.findings)
        if due := why_fit_is_due(model.site, plan):
            yield Finding(WARN, "model", f"{due} on the page, or run `{paths.fit_command}`")
    elif nodes and not paths.model.exists():
        yield Finding(WARN, "model", "there is none yet; fit one on the page, or with `trainer fit SITE --out MODEL`")
    elif not paths.model.exists():
        yield Finding(WARN, "model", "there is none yet; survey, then fit on the page or with `trainer fit`")


def _check_keys(settings: Settings, address: Address, site: Site, renamed: Mapping[str, str]) -> Iterator[Finding]:
    remedy = "make keys with `csiloc keys add`, and give --keys"
    if not (folder := settings.keys):
        if address.loopback:
            yield Finding(OK, "keys", "none, and loopback needs none")
        else:
            yield Finding(WARN if settings.insecure else FAIL, "keys", f"none, so anybody could send frames; {remedy}")
        return
    try:
        Gate(folder).close()
    except InputError as error:
        yield Finding(FAIL, "keys", str(error))
        return
    former = former_names(renamed, site.router_names)
    names = [former.get(name, name) for name in list_keys(folder)]
    if keyless := [name for name in site.router_names if name not in names]:
        yield Finding(
            FAIL, "keys", f"none for {listed(keyless)}; see the page's Routers step, or run `csiloc keys add`"
        )
    else:
        yield Finding(OK, "keys", f"{folder} has one for each router")
    if spare := [name for name in names if name not in site.router_names]:
        yield Finding(WARN, "keys", f"lets in {listed(spare)}, which the site lacks; run `csiloc keys revoke`")
    for secret in (folder / "hub.secret", *(secret_path(folder, name) for name in names)):
        if is_open_to(secret, _OTHERS_MAY_READ):
            yield Finding(WARN, "keys", f"others may read {secret}; run chmod 600 on it")


def _in_use(address: Address) -> bool:
    try:
        socket.create_server(address, family=address.family).close()
    except OSError as error:
        return error.errno == errno.EADDRINUSE
    return False
