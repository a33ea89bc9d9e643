#!/bin/bash
# Inspect the same frames on x86-64 and as aarch64 under qemu-user, from the bundles, and compare.
# usage, as root: tests/deploy/aarch64.sh WORK_DIR FRAME...
# Needs debootstrap, qemu-user-static, and Python 3.11 ($PYTHON, default python3.11).
# A rerun keeps the system and the dependencies in WORK_DIR, and takes only pvscout afresh.
set -euo pipefail

repo=$(cd "$(dirname "$0")/../.." && pwd)
work=$(realpath -m "$1")
shift
python=${PYTHON:-python3.11}
root=$work/root

if [ ! -e "$root/proc/cpuinfo" ]; then
  debootstrap --download-only --arch=arm64 --variant=minbase --include=python3,libstdc++6 \
    bookworm "$work/debs" >/dev/null
  mkdir -p "$root/proc"
  for package in "$work"/debs/var/cache/apt/archives/*.deb; do
    dpkg-deb --extract "$package" "$root"
  done
  # XNNPACK reads this, and crashes on the host's.
  for core in $(seq 0 $(($(nproc --all) - 1))); do
    printf '%s\n' "processor : $core" 'Features : fp asimd' 'CPU implementer : 0x41' \
      'CPU architecture: 8' 'CPU variant : 0x0' 'CPU part : 0xd08' 'CPU revision : 3' ''
  done >"$root/proc/cpuinfo"
fi

# Both sides get their bundle's libraries, so that only the processor differs.
for machine in x86_64 aarch64; do
  site=$work/site-$machine
  bundle=$work/pvscout-bookworm-$machine
  if ! cmp --quiet "$repo/pyproject.toml" "$site/pyproject.toml"; then
    rm -rf "$site" "$bundle"
    "$repo/deploy/make-bundle.sh" bookworm "$work" $machine >/dev/null
    tar -C "$work" -xf "$bundle.tar"
    for wheel in "$bundle"/wheels/*.whl; do
      "$python" -m zipfile --extract "$wheel" "$site"
    done
    cp "$repo/pyproject.toml" "$site/"
  fi
done
rm -rf "$work"/site-*/pvscout
cp -a "$repo/edge/pvscout" "$work/site-x86_64/"
cp -a "$work/site-x86_64/pvscout" "$work/site-aarch64/"

arm=(env "PYTHONPATH=$work/site-aarch64" "PYTHONHOME=$root/usr" qemu-aarch64-static -L "$root"
  -cpu cortex-a72 "$root/usr/bin/python3.11" -S)
"${arm[@]}" -c 'import platform; assert platform.machine() == "aarch64"'
inspect=(-m pvscout inspect "$@" --threads 1)
PYTHONPATH=$work/site-x86_64 "$python" -S "${inspect[@]}" --out "$work/native" >/dev/null
"${arm[@]}" "${inspect[@]}" --out "$work/aarch64" >/dev/null

"$python" - "$work/native" "$work/aarch64" <<'PYTHON'
import json
import math
import sys
from pathlib import Path


def read(folder, name):
    return [json.loads(line) for line in Path(folder, name).read_text().splitlines()]


def metres(a, b):
    east = (a["lon"] - b["lon"]) * math.cos(math.radians(a["lat"]))
    return 111_320 * math.hypot(a["lat"] - b["lat"], east)


native, arm = (read(folder, "findings.jsonl") for folder in sys.argv[1:])
modules = [sum(len(f["modules"]) for f in read(folder, "frames.jsonl")) for folder in sys.argv[1:]]
print(f"module views: {modules}; findings: {len(native)} here, {len(arm)} on aarch64")
assert native and all(one["lat"] for one in native), "choose frames with GPS and a fault"
# Paired by place: int8 rounding moves a mask by a pixel, and that can change the order of the ids.
keys = ("class", "severity", "source")
pairs, lone = [], []
for one in native:
    twins = [b for b in arm if metres(one, b) < 0.25 and all(one[k] == b[k] for k in keys)]
    if twins:
        pairs.append((one, twins[0]))
        arm.remove(twins[0])
    else:
        lone.append(("here", one))
lone += [("on aarch64", one) for one in arm]
apart_m = max((metres(a, b) for a, b in pairs), default=0)
confidence = max((abs(a["confidence"] - b["confidence"]) for a, b in pairs), default=0)
print(f"{len(pairs)} agree, within {apart_m:.2f} m in place and {confidence:.2f} in confidence")
for where, one in lone:
    print(f"only {where}:", *(one[key] for key in (*keys, "lat", "lon", "confidence")))
if lone or modules[0] != modules[1]:
    sys.exit("the results differ")
print("the same findings")
PYTHON
