#!/usr/bin/env bash
# Installs, upgrades or removes trueway on Debian or Raspberry Pi OS. It is safe to run again, and
# never touches the configuration in /etc/trueway or the data in /var/lib/trueway once they exist.
set -euo pipefail
umask 022

usage() {
    cat >&2 <<'TEXT'
usage: install.sh [--user NAME] [--root FOLDER] [--uninstall]
  --user NAME     run as this user. With LinuxCNC, name the user who runs LinuxCNC.
  --root FOLDER   install under FOLDER, and leave this computer's users and services alone
  --uninstall     remove the program, and keep the configuration and the data
From a checkout it downloads what it needs. From a bundle (see bundle.sh) it needs no network.
TEXT
    exit 2
}
fail() {
    echo "install.sh: $*" >&2
    exit 1
}

root="" user="" uninstall=false
while (($#)); do
    case $1 in
    --user) user=${2:-} && shift ;;
    --root) [[ -n ${2:-} ]] || usage; root=$(realpath -m "$2") && shift ;;
    --uninstall) uninstall=true ;;
    *) usage ;;
    esac
    shift || usage
done
here=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-python3}
program=$root/opt/trueway
unit=$root/etc/systemd/system/trueway.service
rules=$root/etc/udev/rules.d/70-trueway.rules
command=$root/usr/local/bin/trueway
config=$root/etc/trueway/trueway.toml
state=$root/var/lib/trueway
[[ -n $root || $EUID == 0 ]] || fail "run it as root, with sudo."

service() { [[ -n $root || ! -d /run/systemd/system ]] || systemctl "$@"; }

if $uninstall; then
    [[ ! -e $unit ]] || service disable --now trueway.service
    rm -rf "$program" "$unit" "$rules" "$command"
    service daemon-reload
    echo "Removed trueway. $config and $state are kept."
    exit 0
fi

# An upgrade keeps the user: the one in the unit, or after an uninstall the owner of the data.
[[ -n $user || ! -e $unit ]] || user=$(sed -n 's/^User=//p' "$unit")
[[ -n $user || -n $root || ! -d $state ]] || user=$(stat -c %U "$state")
user=${user:-trueway}
[[ $user =~ ^[A-Za-z_][A-Za-z0-9_.-]*$ ]] || fail "\"$user\" is not a user's name."
[[ -n $root || $user == trueway ]] || id "$user" >/dev/null 2>&1 || fail "there is no user $user."
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "trueway needs Python 3.11 or later, as Debian 12 and Raspberry Pi OS 12 have."

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
bundle=$here
if [[ ! -e $here/requirements.txt ]]; then
    "$python" -c 'import ensurepip' 2>/dev/null || fail "install python3-venv first, with apt-get."
    bundle=$work/bundle
    "$here/bundle.sh" "$bundle" >/dev/null
fi
target="$(uname -m) $("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')"
[[ $(<"$bundle/target") == "$target" ]] ||
    fail "this bundle is for $(<"$bundle/target"). Make one with: deploy/bundle.sh FOLDER $target"

put() { # Standard input becomes the file $1 with mode $2, unless it is that already. A power cut leaves it whole.
    cat >"$work/new"
    cmp -s "$work/new" "$1" && return
    install -D -m "$2" "$work/new" "$1.new"
    sync "$1.new"
    mv -T "$1.new" "$1"
    changed=true
}

# Each release has an environment of its own, and one link switches to it once it is whole. It is
# tied to python3.11, say, and not to python3, which an upgrade of the system points elsewhere.
changed=false
python=$("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))')
release=$(cat "$bundle/requirements.txt" "$bundle/target" - <<<"$python" | sha256sum | cut -c1-12)
environment=$program/releases/$release
if [[ ! -e $environment/.whole || ! $environment/bin/python -ef $python ]]; then
    rm -rf "$environment"
    "$python" -m venv --without-pip "$environment"
    pip=("$bundle"/wheels/pip-*.whl)
    "$environment/bin/python" "${pip[0]}/pip" install -q --no-index --require-hashes \
        --find-links "$bundle/wheels" --ignore-installed -r "$bundle/requirements.txt"
    mkdir "$environment/libexec"
    mv "$environment/bin/trueway" "$environment/libexec"
    put "$environment/bin/trueway" 755 <<TEXT
#!/bin/sh
[ "$environment/bin/python" -ef "$python" ] && exec "$environment/libexec/trueway" "\$@"
echo "trueway: it was installed for $python, which has gone or changed, as after an upgrade of the system." \\
    "Run its install.sh again. That keeps the configuration and the data." >&2
exit 2
TEXT
    sync -f "$environment"
    touch "$environment/.whole"
fi
if [[ ! -e $config ]]; then
    "$environment/bin/trueway" init "$work/example" >/dev/null
    put "$config" 644 < <(sed "s|^directory = .*|directory = \"$state\"|" "$work/example/trueway.toml")
fi
"$environment/bin/python" -c 'import sys; from trueway.agent.config import load_config; load_config(sys.argv[1])' \
    "$config" 2>"$work/why" || fail "nothing was switched over, as the new release refuses the configuration: $(tail -n 1 "$work/why")"
previous=$(readlink "$program/current" || true)
if [[ $previous != "releases/$release" ]]; then
    ln -sfn "releases/$release" "$program/next"
    sync -f "$program"
    mv -T "$program/next" "$program/current"
    sync "$program"
    for old in "$program"/releases/*; do
        [[ $old == "$environment" || $old == "$program/$previous" ]] || rm -rf "$old"
    done
    changed=true
fi

home=$(getent passwd "$user" | cut -d: -f6 || true)
put "$unit" 644 < <(sed -e "s|^User=.*|User=$user|" -e "s|^ReadWritePaths=.*|& -${home:-$state}|" \
    -e "/^ExecStart=/s,/\(opt\|etc\)/trueway/,$root&,g" "$bundle/trueway.service")
put "$rules" 644 <"$bundle/70-trueway.rules"
put "$command" 755 <<TEXT
#!/bin/sh
# A trueway.toml in the working folder comes first, and otherwise the service's own.
[ -e trueway.toml ] || export TRUEWAY_CONFIG="\${TRUEWAY_CONFIG:-$config}"
exec "$program/current/bin/trueway" "\$@"
TEXT

[[ -d $state ]] || install -d -m 2770 "$state"
if [[ -z $root ]]; then
    id "$user" >/dev/null 2>&1 || useradd --system --user-group --groups dialout --home-dir "$state" --shell /usr/sbin/nologin "$user"
    [[ $(stat -c %U "$state") == "$user" ]] || chown -R "$user:" "$state"
    [[ ! -S /run/udev/control ]] || { udevadm control --reload && udevadm trigger --subsystem-match=tty; }
fi
service daemon-reload
service enable trueway.service
sync -f "$unit" "$rules" "$command" "$config" "$state"
if $changed; then service restart trueway.service; else service start trueway.service; fi
echo "trueway $($changed && echo "is installed" || echo "was up to date"). Edit $config, then: sudo -u $user trueway check"
