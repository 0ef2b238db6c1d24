#!/bin/sh
# The collector's controls on the router: sh csiloc.sh install|uninstall|start|stop|status
HERE=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=common.sh
. "$HERE/common.sh"
# shellcheck source=nexmon.sh
. "$HERE/nexmon.sh"
# shellcheck source=radio.sh
. "$HERE/radio.sh"
# shellcheck source=setup.sh
. "$HERE/setup.sh"

# What is left to do once the watchdog and the agent have ended.
halt() {
    stop_csi
    rm -f "$STATE/agent" "$STATE/agent.pid" "$STATE/problem" "$STATE/agent_problem" "$STATE/filter"
}

faults() {
    if ! running watchdog; then
        echo "the watchdog is not running; run: sh $INSTALLED/csiloc.sh start"
        return
    fi
    state problem | grep . || radio_fault
    state agent_problem | grep . && return
    case $(agent_says hub) in
    connected) agent_says problem ;;
    "" | connecting) echo "the agent is starting; ask again in a few seconds" ;;
    *) agent_says hub ;;
    esac
    boot_fault
}

status() {
    problems=$(faults) counts='' listed=$(agent_says listed | grep . || echo 0) heard=$(agent_says heard)
    echo "router     $ROUTER (csiloc $RELEASE)"
    echo "channel    $CHANNEL on $INTERFACE"
    echo "hub        $HUB"
    echo "devices    ${DEVICES:-$listed listed by the hub}${ALL_DEVICES:+, but every sender is forwarded}"
    echo "frames     $(state filter | cut -d ' ' -f 1 | grep . || echo data) ($FRAMES)"
    for counter in captured unlisted capped expired sent kernel_drops; do
        counts="${counts:+$counts, }$(agent_says $counter | grep . || echo 0) $counter"
    done
    echo "datagrams  $counts"
    [ "$INTERFACE" != eth5 ] || echo "note       CSI at $BAND is less well attested than at 5 GHz"
    if [ -n "$problems" ]; then
        echo "$problems" | sed 's/^/problem    /'
        return 1
    fi
    if [ "${heard:-0}" != 0 ]; then
        echo "state      collecting from $heard of $listed devices"
    elif [ "$listed" = 0 ]; then
        echo "note       no device was heard, since none is listed; add one on the hub's page"
        echo "state      waiting"
    else
        echo "note       no device was heard in the last minute; check that it is on $CHANNEL and sends, and its private"
        echo "           MAC address. Wi-Fi 6 and 7 data gives no CSI, so set the access point to 802.11ac"
        echo "state      waiting"
    fi
}

case ${1:-} in
install | uninstall | boot | halt | start | stop | status) "$1" ;;
*) fail "usage: sh $0 install|uninstall|start|stop|status" ;;
esac
