# shellcheck shell=sh disable=SC2034
# Where things are on a Raspberry Pi. There one logs in as a user, so the hooks run themselves again as root.

if [ ! -d "$ROOT/run/systemd/system" ]; then
    echo "csiloc: this bundle is for a Raspberry Pi, since the plan gives that router one antenna; correct the plan" >&2
    exit 2
elif [ "$(id -u)" != 0 ]; then
    sudo -n true || { echo "csiloc: unpack the bundle on the Pi, and run: sudo sh csiloc/csiloc.sh $*" >&2 && exit 2; }
    exec sudo -n sh "$0" "$@"
fi
INSTALLED=$ROOT/opt/csiloc-agent
NEXUTIL=$ROOT/usr/bin/nexutil
PYTHON=$ROOT/usr/bin/python3
STATE=$ROOT/run/csiloc-agent # In memory, so it lasts for one boot.
BOOT_IS_OVER=yes # systemd starts the hooks late enough.
NO_PYTHON="$PYTHON is missing; run: sudo apt install python3-zmq"
