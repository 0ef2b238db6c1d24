# shellcheck shell=sh
# Which driver runs, and loading Nexmon's. A second reload in one boot reboots the router, so none is made on a guess.
# That nexutil is refused (errno 95) proves nothing: Nexmon's driver refuses too if the radio is off or nexutil is unfit.

KERNEL=4.1.27 # The only one that Nexmon's module loads into.
BANNER=nexmon.org/csi # Nexmon's firmware writes this to the kernel's log as it starts.
INTERFACE_WAIT_S=20 # For the interface to appear once the driver is loaded. It is assumed to be ample.

files_fault() {
    if [ ! -f "$DRIVER" ]; then
        echo "$DRIVER is missing; build it as the manual says, and give it to 'csiloc router install' as --driver"
    elif [ ! -x "$NEXUTIL" ]; then
        echo "$NEXUTIL is missing or not executable; give Nexmon's to 'csiloc router install' as --nexutil"
    elif [ "$(uname -r)" != "$KERNEL" ]; then
        echo "the kernel is $(uname -r), but dhd.ko needs $KERNEL; use Asuswrt-Merlin 384.19, 386.10 or 386.14_2"
    fi
}

# The kernel's log is short, so what it shows is remembered for this boot.
note_banner() {
    if dmesg | grep -q -F "$BANNER"; then set_state nexmon_seen yes; fi
}

# Called at boot. An interface gets a new number whenever its driver is loaded, so the first number marks the stock one.
note_first_driver() {
    note_banner
    set_state first_interface "$(cat "$NET/ifindex" 2>/dev/null)"
}

# Prints nexmon, none, stock or unknown. The firmware always boots with the stock driver, so that one runs if
# the kernel's log goes back to the boot and has no banner, or if it has been watched since the boot.
running_driver() {
    note_banner
    [ "$(collecting)" = refused ] || set_state nexmon_seen yes
    if [ -n "$(state nexmon_seen)" ]; then
        echo nexmon
    elif ! grep -q '^dhd ' "$ROOT/proc/modules"; then
        echo none
    elif dmesg | grep -q -F "Linux version $KERNEL"; then
        echo stock
    elif [ -d "$NET" ] && [ "$(state first_interface)" = "$(cat "$NET/ifindex")" ]; then
        echo stock
    else
        echo unknown
    fi
}

# Why nexutil is refused although the radio is on.
refusal_fault() {
    if [ -n "$(state nexmon_seen)" ]; then
        echo "Nexmon's driver was loaded, but nexutil is refused (errno 95); reboot the router," \
            "and if that repeats, build nexutil again as the manual says"
    elif [ -d "$STATE/driver_tried" ]; then
        echo "$DRIVER was loaded, but shows no sign of Nexmon; install again with --driver, then reboot"
    else
        echo "nexutil is refused, and nothing shows which driver runs, so it is left alone; reboot the router"
    fi
}

# Fails if nothing was tried. The mark outlives an uninstall, and mkdir lets only one caller make it.
load_driver_if_needed() {
    case $(running_driver) in stock | none) ;; *) return 1 ;; esac
    mkdir "$STATE/driver_tried" 2>/dev/null || return
    log "loading $DRIVER"
    if grep -q '^dhd ' "$ROOT/proc/modules" && ! output=$(rmmod dhd 2>&1); then
        set_state driver_fault "the stock driver would not unload ($output); reboot the router"
    elif ! output=$(insmod "$DRIVER" 2>&1); then
        set_state driver_fault "$DRIVER would not load ($output); build it for this firmware, then reboot"
    else
        waited=0
        while [ ! -d "$NET" ] && [ $((waited += 1)) -le "$INTERFACE_WAIT_S" ]; do sleep 1; done
    fi
    return 0
}

# Whether one of the user's own scripts loads the driver. Some do so in the background, after a pause.
others_load_driver() {
    grep -q -s '^[^#]*insmod.*dhd' "$ROOT"/jffs/scripts/*
}
