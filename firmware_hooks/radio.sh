# shellcheck shell=sh
# An RT-AC86U's radio. Each *_fault function prints the first thing that is wrong, with its remedy.

# shellcheck source=driver.sh
. "$HERE/driver.sh"

NET=$ROOT/sys/class/net/$INTERFACE

wifi() {
    wl -i "$INTERFACE" "$@" 2>&1
}

radio_is_on() {
    [ "$(wifi isup)" = 1 ] && [ "$(wifi radio)" = 0x0000 ]
}

# Read every step of start_csi back.
radio_fault() {
    if [ ! -d "$NET" ]; then
        echo "there is no interface $INTERFACE; check that dhd.ko was built for the RT-AC86U, then reboot"
    elif ! radio_is_on; then
        echo "the radio is off; turn on $BAND in the router's web page, and check its Wi-Fi button"
    elif ! flag=$(collecting) || [ "$flag" = refused ]; then
        refusal_fault
    elif [ -n "$COUNTRY" ] && ! wifi country | grep -q "^$COUNTRY"; then
        echo "the radio did not take the country $COUNTRY; give your own two-letter code, or leave out --country"
    elif ! tuned=$(nexmon -k) || [ "${tuned#*"$CHANSPEC"}" = "$tuned" ]; then
        echo "the radio is on ${tuned##* }, not $CHANNEL; fix that channel in the router's web page," \
            "and check that your country allows it"
    elif [ "$(wifi monitor)" != 1 ]; then
        echo "monitor mode is off; turn off AiMesh and Smart Connect in the router's web page"
    elif [ $(($(cat "$NET/flags") & 1)) = 0 ]; then
        echo "$INTERFACE is down; run 'ifconfig $INTERFACE up' to see why"
    elif [ -e "$NET/brport" ]; then
        echo "$INTERFACE is in a bridge, where routers' datagrams mix; run: brctl delif br0 $INTERFACE"
    elif [ "$flag" = off ]; then
        echo "the driver did not start CSI; check that dhd.ko and nexutil are from one build of Nexmon, then reboot"
    fi
}

# The order is the one that Nexmon's users report to work. Repeating it is harmless.
start_csi() {
    # CSI that is off, and not by stop_csi, means that the radio was restarted.
    if ! radio_is_on || [ -z "$(state radio_boot)" ] || { [ "$(collecting)" != on ] && [ -z "$(state paused)" ]; }; then
        note_radio_boot
    fi
    rm -f "$STATE/paused"
    {
        wifi up
        wifi radio on
        [ -z "$COUNTRY" ] || wifi country "$COUNTRY"
        wifi chanspec "$CHANNEL"
        wifi monitor 1
        ifconfig "$INTERFACE" up
        [ ! -e "$NET/brport" ] || brctl delif "$(basename "$(readlink "$NET/brport/bridge")")" "$INTERFACE"
    } >>"$STATE/log" 2>&1
    send_filter "$(wanted_filter)"
}

stop_csi() {
    [ "$(collecting)" = on ] || return 0
    send_params "$PARAMS_OFF"
    set_state paused yes
    wifi monitor 0 >/dev/null
}

restart_radio() {
    wifi down >/dev/null
    start_csi
}

# Start CSI, loading Nexmon's driver if that is needed and has not been tried. Prints what is still wrong.
repair_radio() {
    files_fault | grep . && return
    start_csi
    if load_driver_if_needed; then start_csi; fi
    remaining=$(radio_fault)
    if [ -n "$remaining" ] && [ -n "$(state driver_fault)" ]; then
        state driver_fault
    else
        echo "$remaining"
    fi
}
