"""The driver is loaded only on firm evidence and after the boot, and `install` takes and checks Nexmon's files."""

from pathlib import Path

import pytest

from edge.cli import main
from edge.router.bundle import Collector, make_bundle, read_bundle
from edge.site import parse_site
from tests.support.radio.nexmon import DEVICE
from tests.support.router import elf
from tests.support.router.merlin import SITE, collects, flash

RELEASED = Path(__file__).parents[1] / "released/router/hall.tar.gz"
BANNER = "CONSOLE: 026738.763 10.10.122.20 (nexmon.org/csi: fdb2-14)"
OVERWRITTEN = "br0: port 7(eth6) entered forwarding state"  # A kernel log that no longer goes back to the boot.


def test_errno_95_from_nexmons_own_driver_causes_no_reload(router):
    router.set(driver="nexmon", nexutil="unfit", dmesg=f"{router.get('dmesg')}\n{BANNER}")
    assert "Nexmon's driver was loaded, but nexutil is refused" in router.install().says("problem")
    router.set(dmesg=OVERWRITTEN)
    assert "build nexutil again" in router.tick(2).hooks("status").stdout
    assert not router.calls("rmmod") and not router.calls("insmod")


def test_without_evidence_the_driver_is_left_alone_until_a_boot_gives_some(router):
    router.set(dmesg=OVERWRITTEN)
    assert "nothing shows which driver runs, so it is left alone; reboot" in router.install().tick().says("problem")
    assert not router.calls("rmmod")
    assert collects(router.boot(dmesg=OVERWRITTEN))


def test_a_driver_that_somebody_reloaded_during_the_boot_is_not_taken_for_the_stock_one(router):
    router.install().boot(dmesg=OVERWRITTEN, success_start_service="0")
    (router.net / "ifindex").write_text("19\n")
    router.set(success_start_service="1")
    assert "left alone" in router.tick().says("problem") and not router.calls("rmmod")


def test_the_radio_is_not_touched_until_the_boot_has_ended(router):
    router.install().boot(success_start_service="0").tick(3)
    assert router.calls() == ["python3 agent"] and "still booting" in router.hooks("status").stdout
    router.set(success_start_service="1")
    assert collects(router.tick()) and not router.says("problem")


def test_a_boot_that_never_says_that_it_ended_is_not_waited_for_for_ever(router):
    watchdog = router.install().installed / "watchdog.sh"
    watchdog.write_text(watchdog.read_text().replace("SETTLED_TICKS=60", "SETTLED_TICKS=2"))
    assert not router.boot(success_start_service="").tick().calls("wl")
    assert collects(router.tick())


def test_another_script_that_loads_the_driver_later_is_waited_for(router):
    router.install()
    script = router.boot_script.with_name("init-start")
    script.write_text(f"{router.root}/sbin/rmmod dhd\n{router.root}/sbin/insmod {router.root}/jffs/dhd.ko\n")
    assert "loads the driver too" in router.boot().tick(2).says("problem")
    router.shell(script)
    assert collects(router.tick()) and len(router.calls("insmod")) == 1


def bundle_with(tmp_path, nexmon):
    collector = Collector("hall", "tcp://127.0.0.1:1", None, [DEVICE])
    (tmp_path / "hall.tar.gz").write_bytes(make_bundle(parse_site(SITE, "site"), collector, {}))
    return read_bundle(tmp_path / "hall.tar.gz", nexmon)


def test_install_puts_the_two_files_in_place_and_says_when_a_new_driver_needs_a_reboot(router, tmp_path):
    jffs, nexutil = router.root / "jffs", (router.root / "stand_ins").read_bytes()
    for name in ("dhd.ko", "nexutil"):
        (jffs / name).unlink()
    bundle = bundle_with(tmp_path, {"dhd.ko": elf.DRIVER, "nexutil": nexutil})
    for _ in range(2):
        done = router.install_archive(bundle)
        assert (done.returncode, done.stderr) == (0, "") and "reboot" not in done.stdout
        assert collects(router.settle())
    assert [path.relative_to(jffs).name for path in jffs.rglob("dhd.ko*")] == ["dhd.ko"]
    newer = b"newer" + elf.DRIVER
    assert (
        "reboot the router to use the new one"
        in router.install_archive(bundle_with(tmp_path, {"dhd.ko": newer})).stdout
    )
    assert (jffs / "dhd.ko").read_bytes() == newer and len(router.settle().calls("insmod")) == 1


def test_a_nexutil_that_does_not_run_on_the_router_replaces_nothing(router, tmp_path):
    before = flash(router)
    done = router.install_archive(bundle_with(tmp_path, {"dhd.ko": elf.DRIVER, "nexutil": b"#!/no/such/loader\n"}))
    assert done.returncode == 2 and "nexutil does not run here" in done.stderr and flash(router) == before


@pytest.mark.parametrize(
    ("flag", "content", "message"),
    [
        ("--driver", b"<!DOCTYPE html>" * 9, "perhaps a web page"),
        ("--driver", b"", "not compiled code"),
        ("--driver", elf.NEXUTIL, "is a program, not a kernel module"),
        ("--driver", elf.DRIVER[:-30], "cut short"),
        ("--driver", elf.elf(elf.MODULE, elf.VERMAGIC), "has no Nexmon CSI in it"),
        ("--driver", elf.DRIVER.replace(b"4.1.27", b"4.1.52"), "is for Linux 4.1.52, but the router has 4.1.27"),
        ("--nexutil", elf.DRIVER, "is not a program"),
        ("--nexutil", elf.elf(elf.PROGRAM, b"__nex_driver_io", elf.X86_64), "another processor"),
        ("--nexutil", elf.elf(elf.PROGRAM, b"makecsiparams"), "some other program"),
        ("--nexutil", elf.elf(elf.PROGRAM, b"__nex_driver_io", segments=[elf.LOAD, elf.INTERPRETER]), "-static"),
        ("--nexutil", elf.NEXUTIL, "cannot take Nexmon's files; make the bundle again"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_is_named_before_the_router_is_dialled(tmp_path, monkeypatch, capsys, flag, content, message):
    monkeypatch.setenv("PATH", "")  # So that no ssh can start.
    (tmp_path / "file").write_bytes(content)
    assert main(["router", "install", str(RELEASED), "127.0.0.1", flag, str(tmp_path / "file")]) == 2
    assert message in capsys.readouterr().err


def test_a_released_bundle_still_installs_and_is_updated_without_a_second_reload(router):
    assert router.install_archive(read_bundle(RELEASED)).returncode == 0
    radio_boot = router.settle().says("radio_boot")
    assert router.get("collect") == "01"
    assert collects(router.install()) and len(router.calls("insmod")) == 1 and router.says("radio_boot") == radio_boot
