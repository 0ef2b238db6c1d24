# shellcheck shell=sh
# A Raspberry Pi's radio. Nexmon's firmware runs under the stock driver, which loads it at boot, so none is loaded here.

NET=$ROOT/sys/class/net/$INTERFACE

files_fault() {
    [ -x "$NEXUTIL" ] || echo "$NEXUTIL is missing; in Nexmon's utilities/nexutil, run: make install USE_VENDOR_CMD=1"
}

# Read every step of start_csi back, and print the first thing that is wrong, with its remedy.
radio_fault() {
    if [ ! -d "$NET" ]; then
        echo "there is no interface $INTERFACE; check that Wi-Fi is not disabled in config.txt, then reboot"
    elif [ $(($(cat "$NET/flags") & 1)) = 0 ]; then
        echo "$INTERFACE is down; set the Wi-Fi country with raspi-config, and run 'ip link set $INTERFACE up' to see why"
    elif ! flag=$(collecting) || [ "$flag" = refused ]; then
        echo "nexutil is refused; build it with USE_VENDOR_CMD=1, install nexmon_csi's firmware with Makefile.rpi," \
            "then reboot"
    elif [ "$flag" = off ]; then
        echo "the firmware did not start CSI; install nexmon_csi's with Makefile.rpi, then reboot"
    elif ! tuned=$(nexmon -k) || [ "${tuned#*"$CHANSPEC"}" = "$tuned" ]; then
        echo "the radio is on ${tuned##* }, not $CHANNEL; check that your country allows that channel," \
            "and that nothing else uses $INTERFACE"
    elif [ "$(nexmon -m)" != "monitor: 1" ]; then
        echo "monitor mode is off; check that nothing else uses $INTERFACE"
    fi
}

# The steps of nexmon_csi's Makefile.rpi. None outlasts a boot. The parameters set the channel too.
start_csi() {
    [ "$(collecting)" = on ] || note_radio_boot
    {
        nmcli device set "$INTERFACE" managed no
        rfkill unblock wifi
        [ -z "$COUNTRY" ] || iw reg set "$COUNTRY"
        ip link set "$INTERFACE" up
        iw dev "$INTERFACE" set power_save off
    } >>"$STATE/log" 2>&1
    send_filter "$(wanted_filter)"
    nexmon -m1 >/dev/null
}

stop_csi() {
    [ "$(collecting)" = on ] || return 0
    send_params "$PARAMS_OFF"
    nexmon -m0 >/dev/null
}

restart_radio() {
    ip link set "$INTERFACE" down
    start_csi
}

# Start CSI, and print what is still wrong.
repair_radio() {
    files_fault | grep . && return
    start_csi
    radio_fault
}
