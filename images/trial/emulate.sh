#!/bin/sh
# Inside the guest: the emulator, with its chance ports put behind those of the site file. The gateway
# then runs as it does at a plant, not as a rehearsal.
set -eu
mkdir -p /tmp/plant
cp /etc/mgw/* /tmp/plant
port=5020
/usr/lib/mgw/bin/mgw emulate /tmp/plant/site.toml --days 1 | while read -r line; do
    echo "$line"
    case $line in *"): 127.0.0.1:"*)
        port=$((port + 1))
        systemd-run --quiet --socket-property=ListenStream=127.0.0.1:$port \
            /lib/systemd/systemd-socket-proxyd "${line##* }"
        ;;
    esac
done
