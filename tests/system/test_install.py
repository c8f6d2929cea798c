"""The installer, into a scratch root, and the package as pip builds it from a wheel and from git."""

import json
import os
import platform
import shutil
import subprocess
import sys
import zipfile

import pytest
from running import ROOT, missing_peer, peer

pytestmark = [pytest.mark.xdist_group("install"), pytest.mark.timeout(600)]


def run(*command, cwd=None, code=0, **environment):
    environment = os.environ | {"PYTHON": sys.executable, "PIP_COMPILE": "false"} | environment
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, env=environment
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr * bool(code)


def the_demo_runs_and_hal_is_not_ours(scripts, folder):
    figures = json.loads(run(scripts / "trueway", "demo", "--json", cwd=folder))
    assert figures["after_um"] <= 0.1 * figures["before_um"]
    found = "from importlib.util import find_spec; print(*map(find_spec, ['hal', 'agent']))"
    assert run(scripts / "python", "-c", found, cwd=folder) == "None None\n"


def recording(folder, *programs):
    """A folder for PATH, whose programs add a line to the file `calls` and then do their work."""
    (scripts := folder / "recording").mkdir()
    for name in programs:
        real = shutil.which(name)
        (scripts / name).write_text(
            f'#!/bin/sh\necho {name} "$@" >>{folder}/calls\nexec {real} "$@"\n'
        )
        (scripts / name).chmod(0o755)
    return scripts


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundle")
    run(ROOT / "deploy/bundle.sh", folder)
    return folder


def test_install_twice_upgrade_and_uninstall_keep_the_data(bundle, tmp_path):
    root, work = tmp_path / "root", tmp_path / "work"
    work.mkdir()
    offline = {"PIP_NO_INDEX": "1"}

    def snapshot():
        return {
            path: path.lstat().st_mtime_ns
            for path in root.rglob("*")
            if path.is_file() or path.is_symlink()
        }

    watched = {"PATH": f"{recording(tmp_path, 'sync', 'mv')}:{os.environ['PATH']}", **offline}
    assert "is installed" in run(bundle / "install.sh", "--root", root, "--user", "cnc", **watched)
    calls = (tmp_path / "calls").read_text().splitlines()
    switch = next(n for n, call in enumerate(calls) if call.endswith("/opt/trueway/current"))
    assert [calls[n].split()[0] for n in (switch - 1, switch + 1, -1)] == ["sync"] * 3
    command, unit = root / "usr/local/bin/trueway", root / "etc/systemd/system/trueway.service"
    run(peer("systemd-analyze"), "verify", unit)
    assert "User=cnc\n" in unit.read_text()
    the_demo_runs_and_hal_is_not_ours(root / "opt/trueway/current/bin", work)
    result = json.loads(run(command, "measure", "--json", cwd=work))
    run(command, "report", cwd=work)
    with (root / "etc/trueway/trueway.toml").open("a") as config:
        config.write("# mine\n")

    before = snapshot()
    assert "up to date" in run(bundle / "install.sh", "--root", root, **offline)
    assert snapshot() == before

    newer = shutil.copytree(bundle, tmp_path / "newer")
    with (newer / "requirements.txt").open("a") as pins:
        pins.write("# a later release\n")
    assert "is installed" in run(newer / "install.sh", "--root", root, **offline)
    assert len(list((root / "opt/trueway/releases").iterdir())) == 2
    assert "User=cnc\n" in unit.read_text()
    assert result["id"] in run(command, "results", cwd=work)

    for python in (root / "opt/trueway/current/bin").glob("python*"):
        python.unlink()
        python.symlink_to("/bin/true")
    assert "Run its install.sh again" in run(command, "results", cwd=work, code=2)
    assert "is installed" in run(newer / "install.sh", "--root", root, **offline)
    assert result["id"] in run(command, "results", cwd=work)

    run(bundle / "install.sh", "--root", root, "--uninstall")
    left = {str(path.relative_to(root).parent) for path in snapshot()}
    assert left == {"etc/trueway", "var/lib/trueway", "var/lib/trueway/scans"}
    assert (root / "etc/trueway/trueway.toml").read_text().endswith("# mine\n")


def test_the_bundle_resolves_for_the_other_processor_and_is_refused_on_this_one(tmp_path):
    other = "x86_64" if platform.machine() == "aarch64" else "aarch64"
    run(ROOT / "deploy/bundle.sh", tmp_path / "bundle", other)
    wheels = {path.name.split("-")[0]: path for path in (tmp_path / "bundle/wheels").iterdir()}
    assert all(
        other in wheels[name].name for name in ("numpy", "scipy", "cryptography", "pydantic_core")
    )
    assert all(other in path.name or path.name.endswith("-any.whl") for path in wheels.values())
    pins = (tmp_path / "bundle/requirements.txt").read_text().splitlines()
    assert len(pins) == len(wheels) and all("==" in pin and "--hash=sha256:" in pin for pin in pins)
    names = zipfile.ZipFile(wheels["trueway"]).namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"trueway"}
    shipped = [
        path.relative_to(ROOT)
        for folder in ("agent", "algorithms", "hal", "deploy/linuxcnc")
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    ]
    assert {f"trueway/{path}" for path in shipped} <= set(names)
    assert "this bundle is for" in run(
        tmp_path / "bundle/install.sh", "--root", tmp_path / "root", code=1
    )


def test_a_bundle_made_by_a_newer_python_is_whole(tmp_path):
    """asyncua needs wait-for2 only before Python 3.12."""
    asked = "import sys; sys.exit(sys.version_info < (3, 12))"
    names = (os.environ.get("TRUEWAY_NEWER_PYTHON"), sys.executable, "python3.13", "python3.12")
    found = filter(None, (name and shutil.which(name) for name in names))
    newer = next((one for one in found if not subprocess.call([one, "-c", asked])), None)
    if newer is None:
        pytest.skip("TRUEWAY_NEWER_PYTHON does not name a Python of 3.12 or later")
    run(ROOT / "deploy/bundle.sh", tmp_path, "aarch64", "3.11", PYTHON=newer)
    assert "wait_for2==" in (tmp_path / "requirements.txt").read_text()


def test_pip_installs_it_from_a_git_url(bundle, tmp_path):
    if not (ROOT / ".git").exists():
        missing_peer("a git checkout")
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(
        tmp_path / "venv/bin/pip",
        "install",
        "-q",
        "--no-compile",
        "--find-links",
        bundle / "wheels",
        f"git+{ROOT.as_uri()}",
    )
    the_demo_runs_and_hal_is_not_ours(tmp_path / "venv/bin", tmp_path)
