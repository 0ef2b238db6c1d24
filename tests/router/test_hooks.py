"""The firmware hooks under BusyBox, against stand-ins for the router's commands."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from tests.support.router.merlin import ONE_DEVICE, SITE, Merlin, alive, collects, flash
from tests.support.tools import need
from tests.support.waiting import wait_for

HOOKS = Path(__file__).parents[2] / "firmware_hooks"
USERS_SCRIPT = "#!/bin/sh\n# mine\nif false; then\n  exit 1\nfi\ntrue\nexit 0\n"


def write_boot_script(router, text, mode=0o750):
    router.boot_script.parent.mkdir()
    router.boot_script.write_text(text)
    router.boot_script.chmod(mode)


def test_shellcheck():
    scripts = [*HOOKS.rglob("*.sh"), *Path(__file__).parents[1].glob("support/router/*.sh")]
    done = subprocess.run([need("shellcheck"), "-x", *scripts], cwd=HOOKS, capture_output=True, text=True)
    assert len(scripts) > 1 and (done.returncode, done.stdout) == (0, "")


def test_first_boot(router):
    name = "-den's $(reboot) `x` ü"
    router.install(router=name, country="DE", max_rate_hz=12.5).boot()
    steps = [call for call in router.calls() if not call.startswith("python3")]
    assert steps[steps.index("rmmod dhd") :] == [
        *("rmmod dhd", "insmod dhd.ko", "wl up", "wl radio on", "wl country DE", "wl chanspec 157/80"),
        *("wl monitor 1", "ifconfig eth6 up", f"nexutil {ONE_DEVICE}"),
    ]
    assert router.get("agent_words").splitlines()[3:] == [
        *(f"--name={name}", "--hub", "tcp://127.0.0.1:1", "--interface", "eth6", "--state", str(router.state)),
        *("--max-rate", "12.5", "--frames", "data", "--device", "02:00:00:00:00:01"),
    ]
    calls, written = router.calls(), flash(router)
    status = router.tick(3).hooks("status")
    assert (router.calls(), flash(router)) == (calls, written)
    assert status.returncode == 0 and "3 captured" in status.stdout and "collecting" in status.stdout


def test_the_driver_is_loaded_once_a_boot_whatever_is_repeated(router):
    router.install()
    processes, radio_boot = (router.says("watchdog.pid"), router.says("agent.pid")), router.says("radio_boot")
    assert router.hooks("start").returncode == 0
    assert (router.says("watchdog.pid"), router.says("agent.pid")) == processes
    assert router.hooks("stop").returncode == 0
    assert not any(map(alive, processes)) and router.get("collect") == "00"
    assert "not running" in router.hooks("status").stdout
    router.hooks("start")
    router.settle().install().hooks("uninstall")
    router.install()
    assert collects(router) and len(router.calls("rmmod")) == len(router.calls("insmod")) == 1
    assert router.says("radio_boot") == radio_boot != router.boot().says("radio_boot")
    assert collects(router) and len(router.calls("insmod")) == 1


def test_a_driver_that_the_user_loaded_is_left_alone(router):
    router.set(driver="nexmon")
    assert collects(router.install())
    router.set(driver="stock")
    assert not router.tick(2).calls("rmmod")


def test_a_boot_script_that_loads_the_driver_itself_is_waited_for(router):
    reload = f"{router.root}/sbin/rmmod dhd\n{router.root}/sbin/insmod {router.root}/jffs/dhd.ko"
    write_boot_script(router, f"#!/bin/sh\nif false; then\nexit 1\nfi\nusleep 300000\n{reload}\nexit 0\n")
    assert collects(router.install().boot())
    assert router.calls()[:2] == ["rmmod dhd", "insmod dhd.ko"] and len(router.calls("insmod")) == 1


@pytest.mark.parametrize(
    ("driver", "message"),
    [("stock", "shows no sign of Nexmon; install again"), ("broken", "invalid module format); build")],
)
def test_a_driver_that_is_not_nexmons_is_named_and_never_loaded_again(router, driver, message):
    (router.root / "jffs/dhd.ko").write_text(driver + "\n")
    status = router.install().tick(3).hooks("status")
    assert status.returncode == 1 and message in status.stdout and message in router.says("problem")
    assert len(router.calls("insmod")) == 1 and alive(router.says("agent.pid"))


@pytest.mark.parametrize(
    ("value", "stuck_at", "message"),
    [
        ("chanspec", "0xd024, 36", "the radio is on 36, not 157/80; fix"),
        ("radio", "0x0001", "the radio is off; turn on"),
        ("country", "US (US/0) UNITED STATES", "did not take the country DE; give"),
        ("monitor", "0", "monitor mode is off; turn off"),
        ("collect", "00", "did not start CSI; check"),
    ],
)
def test_each_step_is_read_back(router, value, stuck_at, message):
    router.set(**{value: stuck_at, f"stuck_{value}": ""})
    assert message in router.install(country="DE").says("problem")
    (router.root / f"radio/stuck_{value}").unlink()
    assert collects(router.tick()) and not router.says("problem")


def test_a_wireless_restart_is_repaired_without_the_driver(router):
    radio_boot = router.install().tick().says("radio_boot")
    router.set(chanspec="0xd024, 36")
    assert collects(router.tick()) and router.says("radio_boot") == radio_boot
    router.tick().restart_wireless()
    assert collects(router.tick()) and router.says("radio_boot") != radio_boot
    assert len(router.calls("insmod")) == 1 and not router.says("problem")


def test_a_stall_restarts_the_radio_and_absent_devices_do_not(router):
    radio_boot = router.install().tick().says("radio_boot")
    router.devices_send = False
    assert collects(router.tick(8))
    assert (router.calls("wl down"), router.says("problem"), router.says("radio_boot")) == ([], "", radio_boot)
    router.devices_send = True
    router.tick().set(stalled="yes")
    assert collects(router.tick(7)) and router.get("stalled") == "no"
    assert "not even beacons" in router.says("problem") and router.says("radio_boot") != radio_boot
    assert not router.tick().says("problem")


def test_at_2_4_ghz_an_empty_home_is_no_stall(tmp_path):
    with Merlin(tmp_path / "router", "eth5") as router:
        radio_boot = router.install(site=SITE.replace("157", "6").replace("80", "20")).tick().says("radio_boot")
        router.devices_send = False
        router.tick(9)
        assert (router.calls("wl down"), router.says("problem"), router.says("radio_boot")) == ([], "", radio_boot)


def test_what_keeps_failing_is_tried_ever_less_often(router):
    router.set(stuck_monitor="", agent="fails", driver="nexmon")
    router.install()
    tries = {"wl monitor": [0], "python3": [0]}
    for tick in range(1, 17):
        router.tick()
        for command, ticks in tries.items():
            ticks += [tick] * (len(router.calls(command)) - len(ticks))
    assert tries == {"wl monitor": [0, 1, 3, 7, 15], "python3": [0, 1, 3, 7, 15]}
    assert "it last said: ImportError: libstdc++" in router.hooks("status").stdout


def test_an_agent_that_ends_hangs_or_has_no_python_yet_is_started(router):
    python = router.root / "opt/bin/python3"
    router.install()
    python.rename(router.root / "unmounted")
    assert "plug in the USB stick" in router.boot().tick().hooks("status").stdout
    (router.root / "unmounted").rename(python)
    first = router.tick().says("agent.pid")
    os.kill(int(first), signal.SIGKILL)
    wait_for(lambda: not alive(first))
    second = router.tick(2).says("agent.pid")
    assert second != first and alive(second)
    os.kill(int(second), signal.SIGSTOP)
    router.agent_beats = False
    assert alive(router.tick(3).says("agent.pid")) and not alive(second)
    router.agent_beats = True
    assert router.tick().hooks("status").returncode == 0


def test_a_router_that_keeps_going_down_is_left_without_csi_until_it_is_started(router):
    router.install()
    for _ in range(3):
        assert collects(router.boot())
    assert router.boot().tick().calls() == ["python3 agent"]
    assert "CSI stays off; check its power supply" in router.says("problem")
    router.hooks("start")
    assert collects(router.settle()) and collects(router.boot())


def test_a_boot_that_lasts_is_forgotten_and_logs_stay_small(router):
    router.install()
    watchdog = router.installed / "watchdog.sh"
    watchdog.write_text(watchdog.read_text().replace("SETTLED_TICKS=60", "SETTLED_TICKS=2"))
    assert (router.boot().tick().installed / "short_boots").exists()
    (router.state / "agent.log").write_text("a line\n" * 20_000 + "the newest\n")
    assert not (router.tick().installed / "short_boots").exists()
    assert len(router.says("agent.log")) < 20_000 and router.says("agent.log").endswith("the newest")


def test_install_and_uninstall_can_be_repeated_and_keep_the_users_script(router):
    write_boot_script(router, USERS_SCRIPT)
    router.install().install()
    ours = f"sh {router.installed}/csiloc.sh boot # added by csiloc\n"
    assert router.boot_script.read_text() == USERS_SCRIPT.replace("# mine", ours + "# mine")
    processes = router.boot().says("watchdog.pid"), router.says("agent.pid")
    for _ in range(2):
        assert router.shell(router.root / "unpacked/csiloc/csiloc.sh", "uninstall").returncode == 0
    assert (router.boot_script.read_text(), router.boot_script.stat().st_mode & 0o777) == (USERS_SCRIPT, 0o750)
    assert {path.name for path in flash(router)} == {"dhd.ko", "nexutil", "services-start"}
    assert not any(map(alive, processes)) and (router.get("collect"), router.get("monitor")) == ("00", "0")


def test_a_script_of_our_own_making_is_removed_and_a_linked_one_stays_linked(router):
    router.install().hooks("uninstall")
    assert not router.boot_script.exists()
    (real := router.root / "jffs/mine").write_text("#!/bin/sh\ntrue")
    real.chmod(0o755)
    router.boot_script.symlink_to(real)
    assert collects(router.install().boot()) and router.boot_script.is_symlink()
    assert real.read_text().endswith(" by csiloc\ntrue\n")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda router: (router.root / "jffs/dhd.ko").unlink(), "dhd.ko is missing; build"),
        (lambda router: (router.root / "jffs/nexutil").unlink(), "nexutil is missing or not executable; give"),
        (lambda router: (router.root / "opt/bin/python3").unlink(), "(ext2, ext3 or ext4) with 64-bit Entware"),
        (lambda router: router.set(entware="32"), "Entware is the 32-bit one"),
        (lambda router: router.set(kernel="4.1.52"), "the kernel is 4.1.52, but dhd.ko needs 4.1.27; use"),
        (lambda router: router.set(jffs2_scripts="0"), "nothing would start at boot; turn on"),
        (lambda router: write_boot_script(router, USERS_SCRIPT, 0o644), "is switched off"),
        (lambda router: write_boot_script(router, "#!/opt/bin/python3\n"), "is no shell script"),
        (lambda router: write_boot_script(router, "#!/bin/sh\r\n"), "Unix line ends"),
        (lambda router: (router.root / "jffs/addons").touch(), "kB in /jffs"),
    ],
)
def test_an_install_that_cannot_work_says_why_and_changes_nothing(router, spoil, message):
    spoil(router)
    before, done = flash(router), router.try_install()
    assert done.returncode == 2 and message in done.stderr
    assert flash(router) == before and not router.calls()


def test_settings_of_a_newer_format_are_refused(router):
    settings = router.install().installed / "settings"
    settings.write_text(settings.read_text().replace("FORMAT=2", "FORMAT=3"))
    assert "format 3, but these hooks read 2" in router.hooks("status").stderr
