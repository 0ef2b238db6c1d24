"""A bundle at work: the hooks under BusyBox start a real agent on a veth, which follows a real hub."""

import base64
from pathlib import Path

from edge.csi.channels import chanspec
from edge.router.params import QOS_DATA, parameter_block
from edge.survey import Senders
from tests.support.flat import running_hub
from tests.support.radio.nexmon import DEVICE, packet, payload
from tests.support.router.collector import add_veth, own_network
from tests.support.router.merlin import SITE, Merlin
from tests.support.waiting import wait_for

HUB = "tcp://127.0.0.1:5555"


def pick_a_device(folder: Path, bundle: bytes, python: list) -> None:
    """From a hub that lists nobody to one that hears its device. The keys are in `folder`; the bundle is for HUB."""
    (folder / "site.toml").write_text(SITE)
    clock = [0.0]
    picker = Senders(lambda: clock[0])
    with (
        own_network(),
        add_veth() as air,
        running_hub(folder / "site.toml", picker, listen=HUB, keys=folder / "keys", devices=()) as (hub, seen),
        Merlin(folder / "whole") as router,
    ):

        def firmware_has(senders, first_byte):
            block = parameter_block(chanspec(157, 80), 0b1111, 1, senders, first_byte)
            return base64.b64decode(router.get("params")) == block

        def on_air(condition, what):
            def holds():
                for sender in (DEVICE, DEVICE + 1):
                    air.send(packet(payload(sender=sender)))
                return condition()

            wait_for(holds, lambda: f"{what}; the agent says {router.says('agent')} {router.says('agent.log')}", 180)

        router.use_python(command=python)
        done = router.install_archive(bundle)
        assert (done.returncode, done.stderr) == (0, "")
        router.settle()
        on_air(lambda: firmware_has([0], None) and "hub connected" in router.says("agent"), "a filter for nobody")
        assert not seen.health()["routers"]["hall"]["rate"]
        on_air(lambda: len(picker.heard()) == 2 and firmware_has([], None), "every sender")
        hub.track("phone", DEVICE)
        clock[0] += 60
        on_air(lambda: firmware_has([DEVICE], QOS_DATA), "the phone's data frames")
        on_air(lambda: seen.reports[-1]["routers"]["hall"]["heard"], "the hub to hear it")
        assert "collecting from 1 of 1 devices" in router.hooks("status").stdout
