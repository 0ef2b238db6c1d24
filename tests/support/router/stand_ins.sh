# shellcheck shell=sh
# The router's own commands, each a link to this file. The radio's state is one small file a value in $R.
R=$CSILOC_ROOT/radio
read -r IF <"$R/interface"
NET=$CSILOC_ROOT/sys/class/net/$IF
name=${0##*/}

get() { read -r value <"$R/$1"; }
is() { get "$1" && [ "$value" = "$2" ]; }
put() { [ -e "$R/stuck_$1" ] || echo "$2" >"$R/$1"; }
answers() { is driver nexmon && is isup 1 && is nexutil fits; }
called() { echo "$name $*" >>"$R/calls"; }

case "$name $*" in
"wl -i $IF "*)
    shift 2
    [ -d "$NET" ] || { echo "wl: wl driver adapter not found" >&2 && exit 1; }
    case "$*" in
    isup | radio | monitor | country) get "$1" && echo "$value" && exit ;;
    up) put isup 1 ;;
    down) put isup 0 && put collect 00 && put stalled no ;;
    "radio on") put radio 0x0000 ;;
    "country "*) put country "$2 ($2/0) SOMEWHERE" ;;
    "chanspec 157/80") put chanspec "0xe29b, 157/80" ;;
    "chanspec 6/20") put chanspec "0x1006, 6" ;;
    "chanspec 11u") put chanspec "0x1909, 11u" ;;
    "monitor "*) put monitor "$2" ;;
    *) exit 1 ;;
    esac
    called "$@"
    ;;
"nexutil -I$IF -k") get chanspec && echo "chanspec: $value" ;;
"nexutil -I$IF -g501 -l2")
    answers || echo "__nex_driver_io: error ret=-1 errno=95" >&2
    get collect && echo "0x000000: $value 00                   ..      "
    ;;
"nexutil -I$IF -s500 -b -l34 -v"*)
    called "${5#-v}"
    answers || { echo "__nex_driver_io: error ret=-1 errno=95" >&2 && exit; }
    put params "${5#-v}"
    case $5 in -v???B*) put collect 01 ;; *) put collect 00 ;; esac
    ;;
"rmmod dhd")
    called "$@"
    rm -r "$NET" && : >"$CSILOC_ROOT/proc/modules"
    ;;
"insmod $CSILOC_ROOT/jffs/dhd.ko")
    called dhd.ko
    kind=$("$CSILOC_ROOT/bin/tail" -n 1 "$1")
    [ "$kind" != broken ] || { echo "insmod: can't insert '$1': invalid module format" >&2 && exit 1; }
    put driver "$kind" && put isup 0 && put monitor 0 && put collect 00
    [ "$kind" != nexmon ] || echo "CONSOLE: 026738.763 10.10.122.20 (nexmon.org/csi: fdb2-14)" >>"$R/dmesg"
    mkdir "$NET" && echo 20 >"$NET/ifindex" && echo 0x1002 >"$NET/flags" && echo "dhd 1 0" >"$CSILOC_ROOT/proc/modules"
    ;;
"ifconfig $IF up") called "$@" && echo 0x1003 >"$NET/flags" ;;
"brctl delif br0 $IF") called "$@" && rm -r "$NET/brport" ;;
"nvram get jffs2_scripts" | "nvram get success_start_service") get "$2" && echo "$value" ;;
"dmesg ") while read -r line; do echo "$line"; done <"$R/dmesg" ;;
"uname -r") get kernel && echo "$value" ;;
"sync ") ;;
"sleep 10") echo >"$R/asleep" && read -r _ <"$R/wake" ;; # The test decides when a tick is over.
"sleep 1") exec "$CSILOC_ROOT/bin/usleep" 50000 ;;
"python3 -V") echo "Python 3.13.9" ;;
"python3 -B -c "*calcsize*) get entware && echo "$value" ;;
"python3 -B -c "*) is entware 64 || { echo "ImportError: wrong ELF class: ELFCLASS64" >&2 && exit 1; } ;;
"python3 -B -m edge.agent "*)
    printf '%s\n' "$@" >"$R/agent_words"
    called agent
    is agent works || { echo "ImportError: libstdc++.so.6: cannot open shared object file" >&2 && exit 1; }
    read -r _ <"$R/never"
    ;;
*) called "UNEXPECTED $*" && exit 1 ;;
esac
