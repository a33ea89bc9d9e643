#!/bin/bash
# Remove pvscout from a board. Settings and inspections stay, unless --purge is given.
set -euo pipefail

case "$*" in
  "" | --purge) ;;
  *) echo "usage: uninstall.sh [--purge]   (--purge also deletes settings and inspections)" >&2; exit 2 ;;
esac
[ "$(id -u)" = 0 ] || { echo "uninstall.sh: run it as root, with sudo" >&2; exit 1; }

if [ -d /run/systemd/system ] && [ -e /etc/systemd/system/pvscout.service ]; then
  systemctl stop pvscout.service
fi
rm -f /etc/systemd/system/pvscout.service /etc/systemd/system/*.wants/pvscout.service \
  /etc/udev/rules.d/70-pvscout.rules
if [ "$(readlink /usr/local/bin/pvscout)" = /opt/pvscout/current/bin/pvscout ]; then
  rm /usr/local/bin/pvscout
fi
rm -rf /opt/pvscout
if [ -d /run/systemd/system ]; then
  systemctl daemon-reload
fi

if [ "$*" = --purge ]; then
  rm -rf /etc/pvscout /var/lib/pvscout /etc/systemd/system/pvscout.service.d
  if id pvscout >/dev/null 2>&1; then
    userdel pvscout
  fi
  echo "pvscout is removed, with its settings and inspections."
else
  echo "pvscout is removed. Settings stay in /etc/pvscout, inspections in /var/lib/pvscout."
fi
