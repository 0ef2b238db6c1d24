# shellcheck shell=sh
# Installing, starting and stopping on an RT-AC86U. Each can be repeated, and changes only our line of the boot script.

BOOT_SCRIPT=$ROOT/jffs/scripts/services-start
BUNDLED=$HERE/nexmon # Any dhd.ko and nexutil that came with the bundle.
MARK='# added by csiloc'
PYTHON_BITS='import struct; print(8 * struct.calcsize("P"))'
PYTHON_CHECK='import edge.agent.forward, edge.agent.interface, zmq; zmq.curve_keypair()'
NO_SCRIPTS="nothing would start at boot; turn on 'Enable JFFS custom scripts and configs' under Administration, System"

# How long each is given to stop before it is killed.
WATCHDOG_TIMEOUT_S=40 # It may be loading the driver.
AGENT_TIMEOUT_S=5

install() {
    ! grep -q -s "Raspberry Pi" "$ROOT/proc/cpuinfo" ||
        fail "this bundle is for an RT-AC86U; for a Pi, give $ROUTER antennas = [[0, 0, 0]] in the plan, and make it again"
    unfit=$(nexmon_fault; python_fault; boot_script_fault)
    [ -z "$unfit" ] || fail "nothing was installed:
$unfit"
    stage_nexmon
    if [ "$HERE" = "$INSTALLED" ]; then
        stop
    else
        copy_files
    fi
    place_nexmon
    add_boot_line || fail "cannot write $BOOT_SCRIPT; free some space in /jffs and install again"
    rm -f "$SHORT_BOOTS"
    launch
    echo "installed $ROUTER in $INSTALLED, and started it"
}

uninstall() {
    stop
    remove_boot_line || fail "cannot write $BOOT_SCRIPT; free some space in /jffs and uninstall again"
    rm -rf "$INSTALLED" "$INSTALLED.new"
    echo "uninstalled; reboot the router to get its own driver and its Wi-Fi back"
}

# launch [PID]: start the watchdog, which first lets that process end. Its first argument lets `running` know it.
launch() {
    running watchdog && return
    trap '' HUP
    cd / || return
    sh "$INSTALLED/watchdog.sh" "$STATE" "$@" </dev/null >>"$STATE/log" 2>&1 &
    set_state watchdog.pid $!
}

# What services-start calls. One mark is added for each boot, and the watchdog removes them if the router stays up.
boot() {
    if mkdir "$STATE/booted" 2>/dev/null; then
        printf . >>"$SHORT_BOOTS"
        sync
        note_first_driver
    fi
    launch "$PPID"
}

start() {
    [ -d "$INSTALLED" ] || fail "not installed; run: sh $0 install"
    if [ -e "$SHORT_BOOTS" ]; then
        end watchdog $WATCHDOG_TIMEOUT_S
        rm -f "$SHORT_BOOTS"
    fi
    launch
}

stop() {
    end watchdog $WATCHDOG_TIMEOUT_S
    end agent $AGENT_TIMEOUT_S
    halt
}

boot_fault() {
    [ "$(nvram get jffs2_scripts)" = 1 ] || echo "$NO_SCRIPTS"
}

# Check the files that will be in place after installing. A status of 126 or more means that a program could not
# start or was killed.
nexmon_fault() {
    [ ! -f "$BUNDLED/dhd.ko" ] || DRIVER=$BUNDLED/dhd.ko
    [ ! -f "$BUNDLED/nexutil" ] || { NEXUTIL=$BUNDLED/nexutil && chmod 755 "$NEXUTIL"; }
    files_fault | grep . && return
    output=$(nexmon -k)
    [ $? -lt 126 ] || echo "nexutil does not run here ($output); build it for aarch64, with -static"
}

# Put Nexmon's files beside their places in flash, so that a full flash is found before anything is replaced.
stage_nexmon() {
    for name in dhd.ko nexutil; do
        rm -f "$ROOT/jffs/$name.csiloc"
        [ -f "$BUNDLED/$name" ] || continue
        mv "$BUNDLED/$name" "$ROOT/jffs/$name.csiloc" || no_room "$BUNDLED" "$ROOT/jffs/$name"
    done
}

place_nexmon() {
    if [ -f "$DRIVER.csiloc" ] && ! cmp -s "$DRIVER.csiloc" "$DRIVER" &&
        { [ -d "$STATE/driver_tried" ] || [ "$(running_driver)" = nexmon ]; }; then
        echo "a driver was loaded already, and is not loaded twice in one boot; reboot the router to use the new one"
    fi
    for file in "$DRIVER" "$NEXUTIL"; do
        [ ! -f "$file.csiloc" ] || mv -f "$file.csiloc" "$file"
    done
}

# no_room FROM TO: remove the drafts, and fail with the space that FROM needs.
no_room() {
    rm -rf "$INSTALLED.new" "$DRIVER.csiloc" "$NEXUTIL.csiloc"
    fail "cannot write $2; free $(du -sk "$1" | cut -f 1) kB in /jffs"
}

python_fault() {
    if [ ! -x "$PYTHON" ]; then
        echo "$NO_PYTHON"
    elif [ "$(exec_python -c "$PYTHON_BITS" 2>&1)" = 32 ]; then
        echo "Entware is the 32-bit one, which cannot load the agent; remove it with amtm, install the 64-bit one," \
            "and run: opkg install python3 libstdcpp"
    elif ! output=$(exec_python -c "$PYTHON_CHECK" 2>&1); then
        echo "the agent does not load ($(echo "$output" | tail -n 1)); run: opkg install python3 libstdcpp." \
            "The router has $("$PYTHON" -V 2>&1); if the bundle is for another, make it again without --python or --pyzmq"
    fi
}

boot_script_fault() {
    boot_fault
    [ -s "$BOOT_SCRIPT" ] || return 0
    if ! head -n 1 "$BOOT_SCRIPT" | grep -q -E '^#!.*[/ ](a|ba)?sh( .*)?$'; then
        echo "$BOOT_SCRIPT is no shell script with Unix line ends; make its first line #!/bin/sh"
    elif [ ! -x "$BOOT_SCRIPT" ]; then
        echo "$BOOT_SCRIPT is switched off, and is yours to switch on; run chmod +x on it, or move it away"
    fi
}

# The old files stay in use until the new ones are whole.
copy_files() {
    rm -rf "$INSTALLED.new"
    if ! mkdir -p "${INSTALLED%/*}" || ! cp -R "$HERE" "$INSTALLED.new"; then
        no_room "$HERE" "$INSTALLED"
    fi
    stop
    rm -rf "$INSTALLED"
    mv "$INSTALLED.new" "$INSTALLED"
}

# Our line comes first, where no exit, condition or endless command of the user's can keep it from running.
add_boot_line() {
    if [ ! -s "$BOOT_SCRIPT" ]; then
        mkdir -p "${BOOT_SCRIPT%/*}" && echo '#!/bin/sh' >"$BOOT_SCRIPT" && chmod 755 "$BOOT_SCRIPT" || return
    fi
    # shellcheck disable=SC2016
    rewrite_boot_script -v line="sh $INSTALLED/csiloc.sh boot $MARK" '
        !index($0, mark) { print }
        NR == 1 { print line }'
}

remove_boot_line() {
    grep -q -F "$MARK" "$BOOT_SCRIPT" 2>/dev/null || return 0
    # shellcheck disable=SC2016
    rewrite_boot_script '!index($0, mark)' || return
    [ "$(cat "$BOOT_SCRIPT")" != '#!/bin/sh' ] || rm "$BOOT_SCRIPT"
}

# Pass the boot script through awk and replace it in one step, keeping the file's mode and any link to it.
rewrite_boot_script() {
    real=$(readlink -f "$BOOT_SCRIPT")
    cp -p "$real" "$real.csiloc" && awk -v mark="$MARK" "$@" "$real" >"$real.csiloc" && mv -f "$real.csiloc" "$real" &&
        return
    rm -f "$real.csiloc"
    return 1
}
