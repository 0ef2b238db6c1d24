#!/bin/sh
# Mosquitto for compose.yaml: broker.sh ACCESS_LIST [PORT ADDRESS]
# The passwords come from the environment. The access list is the shipped one, opened to a site of any name.
set -eu
umask 077

folder=$(mktemp -d)
mosquitto_passwd -c -b "$folder/passwords" hub-home "$HUB_PASSWORD"
mosquitto_passwd -b "$folder/passwords" homeassistant "$HOME_ASSISTANT_PASSWORD"
if [ -n "${READER_PASSWORD:-}" ]; then
    mosquitto_passwd -b "$folder/passwords" reader "$READER_PASSWORD"
fi
if [ -n "${NODES_PASSWORD:-}" ]; then
    mosquitto_passwd -b "$folder/passwords" nodes "$NODES_PASSWORD"
fi
sed 's|csiloc/home/|csiloc/|' "$1" >"$folder/acl"
# Mosquitto 2.1 deprecates password_file and acl_file, and 3 will drop them, so compose.yaml asks for version 2.
cat >"$folder/mosquitto.conf" <<END
listener ${2:-1883} ${3:-0.0.0.0}
allow_anonymous false
password_file $folder/passwords
acl_file $folder/acl
set_tcp_nodelay true
max_packet_size 1048576
END
# Started as root, Mosquitto goes on as its own user, and wants its files to be of that user's group too.
if [ "$(id -u)" = 0 ]; then
    chown -R "mosquitto:$(id -g mosquitto)" "$folder"
fi
exec mosquitto -c "$folder/mosquitto.conf"
