# shellcheck shell=sh
# Talking to Nexmon's firmware: whether it collects, and its filter.

# nexutil exits with 0 even when the driver refuses, so only its output shows that.
nexmon() {
    "$NEXUTIL" "-I$INTERFACE" "$@" 2>&1
}

# send_params BASE64: Nexmon's ioctl 500 takes the 34 bytes that say what to collect.
send_params() {
    nexmon -s500 -b -l34 "-v$1" >/dev/null
}

# What the agent asks for: data or any frames, and the senders' part of the parameters. Whatever else it says is ignored.
wanted_filter() {
    agent_says filter | grep -E '^(data|any) [A-Za-z0-9+/]{38}==$'
}

# params_of FILTER: the whole parameters for it, in base64. Without a filter, they are the bundle's own.
params_of() {
    case $1 in
    data*) echo "$HEAD_DATA${1#* }" ;;
    any*) echo "$HEAD_ANY${1#* }" ;;
    *) echo "$PARAMS" ;;
    esac
}

send_filter() {
    send_params "$(params_of "$1")"
    set_state filter "$1"
}

# Prints on, off or refused. Nexmon's ioctl 501 reads back whether it collects.
collecting() {
    case $(nexmon -g501 -l2) in
    *[Ee]rr*) echo refused ;;
    *"0x000000: 00 00"*) echo off ;;
    *"0x000000: "*) echo on ;;
    *) echo refused ;;
    esac
}

# The phases between cores may have changed. The hub learns of it from the agent's heartbeat.
note_radio_boot() {
    set_state radio_boot "$(cat /proc/sys/kernel/random/uuid)"
}
