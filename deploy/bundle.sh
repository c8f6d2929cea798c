#!/usr/bin/env bash
# Gathers all that install.sh needs into one folder, for a machine with no network.
set -euo pipefail

usage() {
    echo "usage: deploy/bundle.sh FOLDER [aarch64|x86_64] [PYTHON_VERSION]" >&2
    echo "The last two are the target's: by default this computer's." >&2
    exit 2
}
[[ $# -ge 1 && $# -le 3 && $1 != -* ]] || usage
python=${PYTHON:-python3}
machine=${2:-$(uname -m)}
version=${3:-$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')}
project=$(cd "$(dirname "$0")/.." && pwd)
if [[ -n $(ls -A "$1" 2>/dev/null) ]]; then
    echo "bundle.sh: $1 is not empty. Choose another folder." >&2
    exit 2
fi
mkdir -p "$1"
bundle=$(cd "$1" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# From a copy, so that nothing stale gets in and nothing is left in the checkout. A fixed date makes
# the same source give the same wheel, by which install.sh knows a release that it already has.
mkdir "$work/source"
tar -C "$project" --exclude=__pycache__ -cf - pyproject.toml README.md agent algorithms hal deploy | tar -C "$work/source" -xf -
"$python" -m venv "$work/tools"
SOURCE_DATE_EPOCH=315532800 "$work/tools/bin/pip" -q wheel --no-deps -w "$work/own" "$work/source"

# Debian 12 and Raspberry Pi OS 12 have glibc 2.36.
platforms=(--platform "manylinux2014_$machine")
for minor in $(seq 17 36); do platforms+=(--platform "manylinux_2_${minor}_$machine"); done
"$work/tools/bin/pip" -q install packaging
echo pip >"$work/wanted"
for ((round = 1; ; round++)); do
    rm -rf "$work/wheels"
    "$work/tools/bin/pip" -q download --only-binary :all: "${platforms[@]}" --python-version "$version" \
        -d "$work/wheels" "$work"/own/trueway-*.whl -r "$work/wanted"
    missing=$("$work/tools/bin/python" "$project/deploy/missing.py" "$work/wheels" "$machine" "$version")
    [[ -n $missing ]] || break
    if ((round == 5)); then
        echo "bundle.sh: cannot get ${missing//$'\n'/, } for $machine and Python $version. Make the bundle with that Python." >&2
        exit 1
    fi
    echo "$missing" >>"$work/wanted"
done
mv "$work/wheels" "$bundle/wheels"

for wheel in "$bundle"/wheels/*.whl; do
    IFS=- read -r name release _ <<<"${wheel##*/}"
    echo "$name==$release --hash=sha256:$(sha256sum <"$wheel" | cut -d' ' -f1)"
done >"$bundle/requirements.txt"
echo "$machine $version" >"$bundle/target"
cp "$project/deploy/install.sh" "$project/systemd/trueway.service" "$project/deploy/udev/70-trueway.rules" "$bundle"
echo "Copy $1 to the $machine machine, and run its install.sh as root."
