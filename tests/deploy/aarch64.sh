#!/bin/bash
# Inspect the same frames here and as aarch64 under qemu-user, from the offline bundle, and compare.
# usage, as root: tests/deploy/aarch64.sh WORK_DIR FRAME...
# Needs debootstrap, qemu-user-static, and pvscout in $PYTHON (default python3).
set -euo pipefail

repo=$(cd "$(dirname "$0")/../.." && pwd)
work=$(realpath -m "$1")
shift
python=${PYTHON:-python3}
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

rm -rf "$work/site" "$work/pvscout-bookworm-aarch64"
"$repo/deploy/make-bundle.sh" bookworm "$work" >/dev/null
tar -C "$work" -xf "$work/pvscout-bookworm-aarch64.tar"
for wheel in "$work"/pvscout-bookworm-aarch64/wheels/*.whl; do
  "$python" -m zipfile --extract "$wheel" "$work/site"
done

arm=(env "PYTHONPATH=$work/site" "PYTHONHOME=$root/usr" qemu-aarch64-static -L "$root"
  -cpu cortex-a72 "$root/usr/bin/python3.11" -S)
"${arm[@]}" -c 'import platform; assert platform.machine() == "aarch64"'
# Both run the bundle's copy of pvscout, whatever happens to the checkout meanwhile.
mkdir -p "$work/same"
ln -sfn "$work/site/pvscout" "$work/same/pvscout"
PYTHONPATH=$work/same "$python" -m pvscout inspect "$@" --threads 1 --out "$work/native"
"${arm[@]}" -m pvscout inspect "$@" --threads 1 --out "$work/aarch64"

"$python" - "$work/native" "$work/aarch64" <<'PYTHON'
import json
import sys
from pathlib import Path


def read(folder, name):
    return [json.loads(line) for line in Path(folder, name).read_text().splitlines()]


native, arm = (read(folder, "findings.jsonl") for folder in sys.argv[1:])
modules = [sum(len(f["modules"]) for f in read(folder, "frames.jsonl")) for folder in sys.argv[1:]]
print(f"module views: {modules}; findings: {len(native)} here, {len(arm)} on aarch64")
assert native, "choose frames with a fault"
assert len(native) == len(arm)
assert modules[0] == modules[1]
for key in ("module_id", "class", "severity", "source"):
    assert [one[key] for one in native] == [one[key] for one in arm], key
for key, tolerance in (("confidence", 0.05), ("delta_t_k", 0.2), ("lat", 1e-6), ("lon", 1e-6)):
    gap = max(abs((a[key] or 0) - (b[key] or 0)) for a, b in zip(native, arm))
    print(f"largest difference in {key}: {gap:.2g}")
    assert gap <= tolerance, key
print("the same findings")
PYTHON
