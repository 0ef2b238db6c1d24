# shellcheck shell=sh
# A Raspberry Pi's own commands, each a link to this file. Their state is one small file a value in $R.
R=$CSILOC_ROOT/radio
name=${0##*/}

is() { read -r value <"$R/$1" && [ "$value" = "$2" ]; }
put() { echo "$2" >"$R/$1"; }
flags() { echo "$1" >"$CSILOC_ROOT/sys/class/net/wlan0/flags"; }

[ "$name" != nexutil ] || is firmware nexmon || { echo "ERR: netlink returned an error" >&2 && exit; }
case "$name $*" in
"nexutil -Iwlan0 -k") echo "chanspec: $(cat "$R/chanspec")" && exit ;;
"nexutil -Iwlan0 -m") echo "monitor: $(cat "$R/monitor")" && exit ;;
"nexutil -Iwlan0 -g501 -l2") echo "0x000000: $(cat "$R/collect") 00                   ..      " && exit ;;
"ip -o address show scope global") cat "$R/addresses" && exit ;;
"id -u") echo "${AS_ROOT:-1000}" && exit ;;
"sudo -n "*) shift && is sudo free && AS_ROOT=0 exec "$@" || exit 1 ;;
"sleep 10") echo >"$R/asleep" && read -r _ <"$R/wake" && exit ;; # The test decides when a tick is over.
"nexutil -Iwlan0 -m"[01]) put monitor "${2#-m}" ;;
"nexutil -Iwlan0 -s500 -b -l34 -v"*)
    put params "${5#-v}"
    case $5 in -vm+IB*) put collect 01 && put chanspec "0xe29b, 157/80" ;; *) put collect 00 ;; esac
    ;;
"ip link set wlan0 up") flags 0x1003 ;;
"ip link set wlan0 down") flags 0x1002 ;;
"nmcli device set wlan0 managed no" | "rfkill unblock wifi" | "iw reg set DE" | "iw dev wlan0 set power_save off") ;;
"systemctl "*) ;;
*) name="UNEXPECTED $name" ;;
esac
echo "$name $*" >>"$R/calls"
