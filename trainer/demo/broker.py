"""An MQTT broker on loopback alone: Mosquitto if it is installed, else amqtt, which this module runs as a program."""

import asyncio
import os
import shutil
import sys
from pathlib import Path

from trainer.demo.processes import LOOPBACK, Processes


def find_mosquitto() -> str | None:
    """Mosquitto's path, if any. Packages put it where an ordinary user's PATH does not look."""
    return shutil.which("mosquitto") or shutil.which("mosquitto", path=f"/usr/sbin{os.pathsep}/usr/local/sbin")


def start_broker(processes: Processes, folder: Path, port: int, mosquitto: str | None) -> str:
    """Start the broker, and return its name once it listens."""
    if mosquitto:
        settings = folder / "mosquitto.conf"
        settings.write_text(f"listener {port} {LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\n")
    name = "Mosquitto" if mosquitto else "amqtt"
    processes.start(name, [mosquitto, "-c", settings] if mosquitto else [sys.executable, "-m", __name__, port])
    processes.wait_for_port(name, port)
    return name


async def _serve(port: int) -> None:
    from amqtt.broker import Broker

    listeners = {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Broker({"listeners": listeners, "plugins": plugins}).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_serve(int(sys.argv[1])))
