# shellcheck shell=sh disable=SC2034
# What the hooks share: the settings, the log. Each script sets HERE and sources this.
# Merlin's BusyBox is old and small, so the hooks do without command, timeout, setsid and 64-bit arithmetic.

ROOT=${CSILOC_ROOT:-} # Empty on a router. Tests set it to a folder of stand-ins.
PATH=$ROOT/sbin:$ROOT/bin:$ROOT/usr/sbin:$ROOT/usr/bin
# shellcheck source=board.sh
. "$HERE/board.sh"
SHORT_BOOTS=$INSTALLED/short_boots # The only file that is written to flash after installing: twice a boot.
SETTINGS_FORMAT=2 # It must match FORMAT in edge/router/bundle.py.
KILL_WAIT_S=5 # How long to wait after SIGKILL, which a process that is stuck in the driver outlives.
umask 077

fail() {
    echo "csiloc: $*" >&2
    exit 2
}

[ -r "$HERE/settings" ] || fail "$HERE/settings is missing; make a bundle with 'csiloc router bundle' and install that"
# shellcheck source=/dev/null
. "$HERE/settings"
[ "${FORMAT:-}" = "$SETTINGS_FORMAT" ] ||
    fail "$HERE/settings: format ${FORMAT:-unknown}, but these hooks read $SETTINGS_FORMAT; install a whole new bundle"
mkdir -p "$STATE" || fail "cannot make $STATE; free some memory"

# Write to our own log only. Merlin keeps a copy of the system log in flash.
log() {
    echo "$(date '+%F %T') $*" >>"$STATE/log"
}

# state NAME: a file's content, or nothing.
state() {
    cat "$STATE/$1" 2>/dev/null
}

# set_state NAME TEXT: replace a file in one step, since the agent may be reading it.
set_state() {
    printf '%s\n' "$2" >"$STATE/$1.new" && mv -f "$STATE/$1.new" "$STATE/$1"
}

# report NAME TEXT: note what is wrong, or with no text that nothing is. The agent sends `problem` to the hub.
report() {
    [ "$(state "$1")" != "$2" ] || return 0
    set_state "$1" "$2"
    [ -z "$2" ] || log "$2"
}

# agent_says NAME: a value that the agent reported.
agent_says() {
    sed -n "s/^$1 //p" "$STATE/agent" 2>/dev/null
}

# running watchdog|agent: whether it runs, with its process id left in $pid. An id that was reused does not count.
running() {
    pid=$(state "$1.pid")
    [ -n "$pid" ] && tr '\0' ' ' 2>/dev/null <"/proc/$pid/cmdline" | grep -q -F "$STATE"
}

# end watchdog|agent SECONDS: ask it to stop, and kill it if it has not after so long.
end() {
    left_s=$2
    if running "$1"; then kill "$pid"; fi
    while running "$1"; do
        [ "$left_s" -gt 0 ] || kill -9 "$pid"
        [ "$left_s" -gt -$KILL_WAIT_S ] || break
        left_s=$((left_s - 1))
        sleep 1
    done
    rm -f "$STATE/$1.pid"
}

# Become Python with the bundle's modules, and the pyzmq that fits it: opkg may upgrade it at any time.
# A router's library path would break it.
exec_python() {
    unset LD_LIBRARY_PATH
    minor=$("$PYTHON" -V | cut -d . -f 2)
    export PYTHONPATH="$HERE/lib:$HERE/lib/cp3$minor:$HERE/lib/abi3" PYTHONUTF8=1
    exec "$PYTHON" -B "$@"
}
