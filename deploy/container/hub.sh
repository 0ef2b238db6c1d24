#!/bin/sh
# Runs a command as the owner of the working folder, so that a site's files stay the user's own.
set -eu

FIRST_USER=1000:1000

# Home Assistant's Supervisor cannot give an app a command. It gives it a token, and /data to keep.
if [ -n "${SUPERVISOR_TOKEN:-}" ]; then
    folder=${APP_DATA:-/data}/home
    mkdir -p "$folder"
    cd "$folder"
    set -- csiloc app . --web 0.0.0.0:8642
fi
if [ "$(id -u)" != 0 ]; then
    exec "$@"
fi
# Docker makes a missing folder for root.
if [ "$(stat -c %u .)" = 0 ] && [ -z "$(ls -A .)" ]; then
    chown "$FIRST_USER" .
fi
exec setpriv --reuid "$(stat -c %u .)" --regid "$(stat -c %g .)" --clear-groups --no-new-privs "$@"
