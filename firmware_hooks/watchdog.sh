#!/bin/sh
# Keeps CSI and the agent running. It never reboots, and counts ticks because the clock may be wrong.
HERE=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=common.sh
. "$HERE/common.sh"
# shellcheck source=nexmon.sh
. "$HERE/nexmon.sh"
# shellcheck source=radio.sh
. "$HERE/radio.sh"

# These times are chosen, not measured on a router. Shorter ones recover sooner, but risk a needless restart.
TICK_S=10
MAX_BACKOFF_TICKS=32 # The wait between two tries doubles from one tick up to this.
SILENT_TICKS=6 # Without a datagram, before CSI is probed for a stall.
HUNG_TICKS=3 # Without a report, which is due every second, before the agent is restarted.
SETTLED_TICKS=60 # After so long, a boot, the radio or the agent counts as having stayed up.
MAX_SHORT_BOOTS=3 # In a row, before CSI is suspected of rebooting the router.
BOOT_SCRIPT_WAIT_S=60 # For the user's boot script to end, which it may never do.
OTHER_SCRIPTS_TICKS=12 # After a boot, how long the user's own scripts are given to load the driver.
MAX_LOG_BYTES=65536 # The logs are in memory.

# Each *_at is a tick: that of the next try or probe, or of the agent's last report.
tick=0 stopping='' boot_script=${2:-} booted=$BOOT_IS_OVER
radio_backoff=1 radio_at=0 started=''
agent_backoff=1 agent_at=0 beats='' beat_at=0
stall_backoff=1 probe_at=$SILENT_TICKS probing='' captured=0 stall=''

doubled() {
    echo $(($1 < MAX_BACKOFF_TICKS ? 2 * $1 : MAX_BACKOFF_TICKS))
}

watch_agent() {
    if running agent; then
        now_beats=$(agent_says beats)
        if [ "$now_beats" != "$beats" ]; then
            beats=$now_beats beat_at=$tick
            report agent_problem ""
            [ $((tick - agent_at)) -lt $SETTLED_TICKS ] || agent_backoff=1
        fi
        [ $((tick - beat_at)) -ge $HUNG_TICKS ] || return 0
        report agent_problem "the agent hung and is restarted; if this repeats, check the free memory and any USB stick"
        end agent 2
    elif [ -n "$(state agent.pid)" ]; then
        report agent_problem "the agent ended and is restarted; it last said: $(tail -n 1 "$STATE/agent.log")"
        rm -f "$STATE/agent.pid"
    fi
    rm -f "$STATE/agent"
    if [ ! -x "$PYTHON" ]; then # At boot, the stick is mounted some time after this starts.
        report agent_problem "$NO_PYTHON"
    elif [ $tick -ge "$agent_at" ]; then
        agent_at=$((tick + agent_backoff)) agent_backoff=$(doubled "$agent_backoff")
        beats='' beat_at=$tick captured=0
        start_agent
    fi
}

start_agent() {
    set -- "--name=$ROUTER" --hub "$HUB" --interface "$INTERFACE" --state "$STATE"
    [ ! -f "$HERE/router.secret" ] || set -- "$@" --key "$HERE/router.secret"
    [ -z "$MAX_RATE" ] || set -- "$@" --max-rate "$MAX_RATE"
    set -- "$@" --frames "$FRAMES"
    if [ -n "$ALL_DEVICES" ]; then
        set -- "$@" --all-devices
    elif [ -z "$DEVICES" ]; then
        set -- "$@" --follow-hub
    fi
    for device in $DEVICES; do set -- "$@" --device "$device"; done
    exec_python -m edge.agent "$@" >>"$STATE/agent.log" 2>&1 &
    set_state agent.pid $!
}

watch_radio() {
    fault=$(radio_fault)
    if [ -z "$fault" ] && [ -n "$started" ]; then
        [ $((tick - radio_at)) -lt $SETTLED_TICKS ] || radio_backoff=1
        watch_stall
        watch_filter
        report problem "$stall"
    elif [ $tick -ge "$radio_at" ]; then
        if [ -n "$started" ]; then
            log "starting CSI again: ${fault%%;*}"
        else
            report problem "CSI is starting; ask again in half a minute"
        fi
        started=yes
        report problem "$(repair_radio)"
        radio_at=$((tick + radio_backoff)) radio_backoff=$(doubled "$radio_backoff")
        probing='' probe_at=$((tick + SILENT_TICKS))
    elif [ -z "$(state problem)" ]; then
        report problem "$fault"
    fi
}

# A probe ends with the filter that is wanted by then, and CSI that is off is left for watch_radio to notice.
watch_filter() {
    wanted=$(wanted_filter) held=$(state filter)
    [ -n "$started" ] && [ -z "$probing" ] && [ -n "$wanted" ] && [ "$wanted" != "$held" ] || return 0
    if [ "$(params_of "$wanted")" = "$(params_of "$held")" ]; then
        set_state filter "$wanted"
    elif [ "$(collecting)" = on ]; then
        send_filter "$wanted"
    fi
}

# Silence is a stall, or only devices that are away. To tell which, the firmware's filter is opened for a tick:
# working CSI then hears the access point's beacons. Only a stall is worth a restart, which costs the phases.
# At 2.4 GHz, beacons usually go at 802.11b's rates and give no CSI, so there nothing tells the two apart.
watch_stall() {
    [ "$BAND" != "2.4 GHz" ] || return 0
    now_captured=$(agent_says captured)
    if [ -n "$probing" ]; then send_filter "$(wanted_filter)"; fi
    if [ -z "$now_captured" ]; then
        probing='' probe_at=$((tick + SILENT_TICKS))
    elif [ "$now_captured" != "$captured" ]; then
        captured=$now_captured probing='' probe_at=$((tick + SILENT_TICKS)) stall_backoff=1 stall=''
    elif [ -n "$probing" ]; then
        stall="nothing is heard on $CHANNEL, not even beacons; check the access point's channel,"
        stall="$stall and if that is right, switch this router off and on"
        log "CSI has stalled; restarting the radio"
        restart_radio
        probing='' probe_at=$((tick + SILENT_TICKS * stall_backoff))
        stall_backoff=$(doubled "$stall_backoff")
    elif [ $tick -ge "$probe_at" ]; then
        probing=yes
        send_params "$PARAMS_OPEN"
    fi
}

# The rest of the user's boot script may load the driver itself, and a second reload reboots the router.
wait_for_boot_script() {
    waited=0
    while [ -z "$stopping" ] && [ -d "/proc/$1" ] && [ $((waited += 1)) -le $BOOT_SCRIPT_WAIT_S ]; do sleep 1; done
}

# services-start runs while the firmware still sets up its radios. A boot that has lasted SETTLED_TICKS is over anyway.
boot_is_over() {
    [ -z "$booted" ] || return 0
    note_banner
    if [ $tick -lt $SETTLED_TICKS ] && [ "$(nvram get success_start_service)" != 1 ]; then
        report problem "the router is still booting; CSI starts by itself when it is done"
    elif [ -n "$boot_script" ] && [ $tick -lt $OTHER_SCRIPTS_TICKS ] && others_load_driver &&
        [ -z "$(state nexmon_seen)" ]; then
        report problem "a script in /jffs/scripts loads the driver too, and is waited for; remove its rmmod and insmod"
    else
        booted=yes
    fi
    [ -n "$booted" ]
}

# The agent's signal ends a wait, so that a new filter holds at once.
wait_one_tick() {
    sleep $TICK_S &
    sleeper=$!
    while [ -z "$stopping" ] && kill -0 $sleeper 2>/dev/null; do
        wait $sleeper || watch_filter
    done
    kill $sleeper 2>/dev/null
}

trim_logs() {
    for file in "$STATE/log" "$STATE/agent.log"; do
        if [ -f "$file" ] && [ "$(wc -c <"$file")" -gt $MAX_LOG_BYTES ]; then
            newest=$(tail -c $((MAX_LOG_BYTES / 4)) "$file")
            printf '%s\n' "$newest" >"$file"
        fi
    done
}

# A signal only sets a flag, so that it cannot fall between rmmod and insmod.
trap 'stopping=yes' TERM INT
trap : WINCH
[ -z "$boot_script" ] || wait_for_boot_script "$boot_script"
short_boots=$(cat "$SHORT_BOOTS" 2>/dev/null)
while [ -z "$stopping" ]; do
    watch_agent
    if [ ${#short_boots} -gt $MAX_SHORT_BOOTS ]; then
        fault="the router went down soon after each of $MAX_SHORT_BOOTS boots, so CSI stays off"
        report problem "$fault; check its power supply and dhd.ko, then run: sh $INSTALLED/csiloc.sh start"
    elif boot_is_over; then
        watch_radio
        [ $tick != $SETTLED_TICKS ] || rm -f "$SHORT_BOOTS"
    fi
    trim_logs
    wait_one_tick
    tick=$((tick + 1))
    [ "$(state watchdog.pid)" = $$ ] || break # Of two that were started at once, one stays.
done
