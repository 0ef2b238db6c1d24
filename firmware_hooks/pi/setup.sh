# shellcheck shell=sh
# Installing on a Raspberry Pi, where systemd starts and stops the watchdog. Each step can be repeated.

SERVICE=csiloc-agent.service
UNIT=$ROOT/etc/systemd/system/$SERVICE
PYTHON_CHECK='import edge.agent.forward, edge.agent.interface, zmq; zmq.curve_keypair()'

install() {
    unfit=$(files_fault; python_fault; cable_fault)
    [ -z "$unfit" ] || fail "nothing was installed:
$unfit"
    if [ "$HERE" != "$INSTALLED" ]; then
        rm -rf "$INSTALLED.new"
        cp -R "$HERE" "$INSTALLED.new" || fail "cannot write $INSTALLED.new; free some space and install again"
        [ ! -f "$UNIT" ] || stop
        rm -rf "$INSTALLED"
        mv "$INSTALLED.new" "$INSTALLED"
    fi
    cp "$INSTALLED/$SERVICE" "$UNIT" || fail "cannot write $UNIT; free some space and install again"
    chmod 644 "$UNIT"
    systemctl daemon-reload
    systemctl -q enable $SERVICE
    systemctl restart $SERVICE || fail "systemd did not start it; run 'journalctl -u $SERVICE' to see why"
    echo "installed $ROUTER in $INSTALLED, and started it"
}

uninstall() {
    [ ! -f "$UNIT" ] || systemctl -q disable --now $SERVICE
    rm -rf "$UNIT" "$INSTALLED" "$INSTALLED.new"
    systemctl daemon-reload
    echo "uninstalled; to get the Pi's Wi-Fi back, run 'make -f Makefile.rpi restore-wifi' in nexmon_csi"
}

# What the unit runs. The watchdog's first argument lets `running` know it.
boot() {
    set_state watchdog.pid $$
    exec sh "$INSTALLED/watchdog.sh" "$STATE"
}

start() {
    systemctl start $SERVICE
}

stop() {
    systemctl stop $SERVICE
}

boot_fault() {
    systemctl -q is-enabled $SERVICE || echo "nothing would start at boot; run: sudo systemctl enable $SERVICE"
}

python_fault() {
    output=$(exec_python -c "$PYTHON_CHECK" 2>&1) ||
        echo "the agent does not load ($(echo "$output" | tail -n 1)); it needs Raspberry Pi OS 12 or later, and:" \
            "sudo apt install python3-zmq"
}

cable_fault() {
    ip -o address show scope global | grep -q -v " $INTERFACE " ||
        echo "the Pi's only network is its Wi-Fi, which collecting ends; connect it by cable"
}
