# shellcheck shell=sh disable=SC2034
# Where things are on an RT-AC86U. A Raspberry Pi's bundle has the files of pi/ in place of those of the same names.

INSTALLED=$ROOT/jffs/addons/csiloc
DRIVER=$ROOT/jffs/dhd.ko
NEXUTIL=$ROOT/jffs/nexutil
PYTHON=$ROOT/opt/bin/python3
STATE=$ROOT/tmp/csiloc # In memory, so it lasts for one boot.
BOOT_IS_OVER='' # The hooks are started while the firmware still sets up its radios.
NO_PYTHON="$PYTHON is missing; plug in the USB stick (ext2, ext3 or ext4) with 64-bit Entware, and run: opkg install python3 libstdcpp"
