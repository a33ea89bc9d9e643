#!/bin/bash
# Run the edge's tests as the oldest and the newest board would: Python 3.10 with tflite-runtime
# 2.14, NumPy 1.24 and the OpenCV that goes with it, or Python 3.13 with the newest of everything.
# usage: tests/deploy/pythons.sh WORK_DIR 3.10|3.13 [PYTEST_ARGUMENT...]
# Needs uv ($UV), and that Python on the PATH or in $PYTHON. The environment in WORK_DIR is kept.
set -euo pipefail

repo=$(cd "$(dirname "$0")/../.." && pwd)
version=$2
venv=$(realpath -m "$1")/python$version
shift 2
uv=${UV:-uv}
cd "$repo"

case $version in
  3.10) wanted=('.[mavlink,test]' 'tflite-runtime==2.14.*' 'numpy==1.24.*' 'opencv-python-headless<4.12') ;;
  3.13) wanted=('.[mavlink,test]') ;;
  *) echo "pythons.sh: the version is 3.10 or 3.13" >&2; exit 2 ;;
esac
if ! cmp --quiet pyproject.toml "$venv/pyproject.toml"; then
  "$uv" venv --quiet --clear --python "${PYTHON:-python$version}" "$venv"
  "$uv" pip install --quiet --python "$venv" --editable "${wanted[@]}"
  [ "$version" != 3.10 ] || "$uv" pip uninstall --quiet --python "$venv" ai-edge-litert
  cp pyproject.toml "$venv/"
fi

"$venv/bin/python" --version | grep -F "Python $version."
"$uv" pip freeze --quiet --python "$venv" | grep -E '^(ai-edge-litert|tflite-runtime|numpy|opencv)'
exec "$venv/bin/python" -m pytest -p no:cacheprovider --ignore tests/trainer \
  --ignore tests/capture/test_dji_extra.py "$@"
