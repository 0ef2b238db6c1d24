"""`csiloc hub`: the daemon. Its flags also serve the other commands that listen to agents."""

import argparse
import gc
import logging
import signal
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.common import Commands, add_command
from edge.errors import InputError

if TYPE_CHECKING:
    from edge.hub.config.settings import Settings
    from edge.hub.config.state import StateFile
    from edge.hub.daemon import Hub

log = logging.getLogger(__name__)

SUMMARY = "Take in the routers' frames, locate the listed devices live, and publish their positions."
EXAMPLES = """
    csiloc hub home
    csiloc hub model.onnx --mqtt mqtt://127.0.0.1:1883 --device phone=02:1a:2b:3c:4d:5e
    csiloc hub model.onnx --mqtt mqtt://127.0.0.1:1883 --espresense --device watch=id:watch:ann
    csiloc hub model.onnx --config hub.toml
    csiloc hub site.toml --listen tcp://0.0.0.0:5555 --keys keys --web 127.0.0.1:8080
"""


def register(commands: Commands) -> None:
    parser = add_command(commands, "hub", SUMMARY, EXAMPLES, run)
    parser.add_argument(
        "model",
        metavar="MODEL",
        type=Path,
        help="a site's folder, to do everything on the web page; or an .onnx file, or a site file before there is one",
    )
    add_options(parser)
    add_serving_options(parser)


def add_serving_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--web", metavar="HOST:PORT", help="serve the live map, the survey and the plan editor")
    parser.add_argument(
        "--https", action=argparse.BooleanOptionalAction, help="for the page (default: for a folder, beyond loopback)"
    )
    parser.add_argument("--metrics", metavar="HOST:PORT", help="serve /metrics for Prometheus, and /health")
    parser.add_argument("--rate", metavar="HZ", help="fixes a second for each device, at most (default: 10)")


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", metavar="FILE", type=Path, help="the hub's settings, in TOML; flags override them")
    add(
        "--listen",
        metavar="tcp://HOST:PORT",
        help="where agents connect (default: port 5555, on loopback but for a folder)",
    )
    add("--keys", metavar="FOLDER", type=Path, help="admit only routers with a key from `csiloc keys add`")
    add("--insecure", action="store_true", help="listen beyond loopback even without keys")
    add("--mqtt", metavar="mqtt://HOST:PORT", help="the broker; mqtts:// for TLS (default: none)")
    add("--espresense", action="store_true", help="the receivers are ESPresense nodes, which publish to the broker")
    add("--rssi", action="store_true", help="the receivers publish RSSI to the broker, under csiloc/SITE/rssi/")
    add(
        "--device", metavar="NAME=MAC", action="append", default=[], help="one to locate, or NAME=id:ITS_ID; may repeat"
    )


def open_site(path: Path, arguments: argparse.Namespace) -> tuple[Path, "Settings"]:
    """The model or site file that `path` stands for, and the settings. A folder has defaults of its own."""
    from edge.hub.config.paths import SETTINGS_NAME, SITE_NAME, folder_settings, is_folder

    if not is_folder(path):
        return path, settings_from(arguments)
    own = path / SETTINGS_NAME
    settings = settings_from(arguments, own if own.exists() else None, folder_settings(path))
    if settings.https is None:
        settings = replace(settings, https=bool(settings.web and not settings.web.loopback))
    if settings.insecure and not arguments.keys and settings.keys == folder_settings(path).keys:
        settings = replace(settings, keys=None)
    return path / SITE_NAME, settings


def settings_from(
    arguments: argparse.Namespace, config: Path | None = None, defaults: "Settings | None" = None
) -> "Settings":
    """The settings file's values, overridden by whichever of the hub's flags the command has."""
    from edge.hub.config import settings as hub

    settings = hub.read_settings(arguments.config or config, arguments.mqtt, defaults)
    flags = {
        "listen": ("listen", hub.parse_listen),
        "web": ("web", hub.parse_address),
        "metrics": ("metrics", hub.parse_address),
        "rate": ("rate_hz", hub.parse_rate),
    }
    given = {
        key: hub.parse_at(f"--{flag}", parse, text)
        for flag, (key, parse) in flags.items()
        if (text := getattr(arguments, flag, None)) is not None
    }
    if getattr(arguments, "https", None) is not None:
        given["https"] = arguments.https
    given |= {switch: True for switch in ("insecure", "espresense", "rssi") if getattr(arguments, switch)}
    devices = [hub.parse_at("--device", hub.parse_device, text) for text in arguments.device]
    in_file = {(device.name, device.mac) for device in settings.devices}
    devices = [*settings.devices, *(device for device in devices if (device.name, device.mac) not in in_file)]
    return replace(
        settings, devices=hub.check_devices(devices, "--device"), keys=arguments.keys or settings.keys, **given
    )


def run(arguments: argparse.Namespace, amend: Callable[["Settings"], "Settings"] = lambda settings: settings) -> None:
    _on_signals(stop=_exit_quietly, reload=lambda: None)
    path, settings = open_site(arguments.model, arguments)
    settings, in_folder = amend(settings), path != arguments.model
    if in_folder and not arguments.model.exists():
        arguments.model.mkdir(exist_ok=True)
        log.info("made the folder %s, for a new site", arguments.model)
    with ExitStack() as stack:
        state = _claim_state(path, settings, stack)
        if in_folder and settings.keys:
            from edge.hub.sources.nexmon.keys import make_hub_key

            make_hub_key(settings.keys)
        hub = _make_hub(path, settings, state)
        _on_signals(stop=hub.stop, reload=lambda: hub.use(hub.path))
        gc.collect()
        gc.freeze()  # Or each full collection would walk the imported modules, and hold up the fixes for 20 ms.
        _say_what_it_awaits(hub)
        hub.run()
    log.info("stopped")


def _say_what_it_awaits(hub: "Hub") -> None:
    from edge.hub.config.paths import HubPaths

    settings, paths = hub.settings, HubPaths.beside(hub.path, hub.settings)
    if not settings.from_nodes:
        return log.info("listening for agents at %s", hub.address)
    log.info("listening for nodes on the broker")
    if not (settings.web or paths.model.exists()):
        log.info("for first positions, from the plan alone, run `%s`", paths.first_fit_command)
    return None


def _on_signals(stop: Callable[[], None], reload: Callable[[], None]) -> None:
    """Each system has only some of these."""
    actions = {"SIGTERM": stop, "SIGINT": stop, "SIGBREAK": stop, "SIGHUP": reload}
    by_number = {getattr(signal, name): action for name, action in actions.items() if hasattr(signal, name)}
    for number in by_number:
        signal.signal(number, lambda caught, _: by_number[caught]())


def _exit_quietly() -> None:
    raise SystemExit(0)


def _claim_state(path: Path, settings: "Settings", stack: ExitStack) -> "StateFile":
    """A hub with a page changes the state and the survey, and must be alone with them. Another can do without."""
    from edge.hub.config.claims import ClaimedError, claimed
    from edge.hub.config.paths import HubPaths
    from edge.hub.config.state import StateFile

    paths = HubPaths.beside(path, settings)
    holder = f"the hub at {settings.listen}" + (f" with its page at {settings.web}" if settings.web else "")
    try:
        stack.enter_context(claimed(holder, paths.state, *([paths.survey] if settings.web else [])))
    except ClaimedError:
        if settings.web:
            raise
        log.warning("%s: another hub has it, so this one keeps nothing; set `state` to a file of its own", paths.state)
        return StateFile(paths.state, writable=False)
    return StateFile(paths.state)


def _make_hub(path: Path, settings: "Settings", state: "StateFile") -> "Hub":
    from edge.hub.config.paths import HubPaths
    from edge.hub.config.people import check_listed
    from edge.hub.daemon import Hub
    from edge.hub.outputs.systemd import Notifier
    from edge.site import read_site

    if path.suffix.lower() == ".toml" and not settings.web:
        read_site(path)  # Only the web page can make one that does not exist yet.
    settings = replace(settings, state=HubPaths.beside(path, settings).state)
    hub = Hub(settings, path, [Notifier()], state)
    with ExitStack() as on_failure:
        on_failure.callback(hub.close)
        check_listed(settings.people, hub.devices)
        if hub.settings.from_nodes and not (hub.settings.mqtt or settings.web):
            raise InputError("nodes publish to a broker, and the hub has none; give --mqtt mqtt://HOST:PORT")
        _add_outputs(hub, settings)
        on_failure.pop_all()
    return hub


def _add_outputs(hub: "Hub", settings: "Settings") -> None:
    from edge.hub.outputs.mqtt import MqttOutput, PrintedOutput

    hub.add(MqttOutput(hub.settings.mqtt, hub.address, settings.max_age_s, hub.state))
    if settings.metrics:
        from edge.hub.outputs.metrics import Metrics

        hub.add(metrics := Metrics(settings.metrics))
        log.info("metrics at http://%s/metrics", metrics.address)
    if settings.web:
        from edge.web import WebPage

        hub.add(WebPage(settings, hub))
    if not (hub.settings.mqtt or settings.web):
        hub.add(PrintedOutput(on_closed=hub.stop))
