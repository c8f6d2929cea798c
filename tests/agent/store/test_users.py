"""A state directory that root, the agent's user and a member of its group all use."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from killing import TINY
from running import ROOT, TRUEWAY, peer, trueway, write_config

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can be other users")
AGENT, MEMBER = 61001, 61002


@pytest.fixture
def cell():
    """As the installer leaves it, in a folder that others may enter."""
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).chmod(0o755)
        (state := write_config(folder, changes=TINY).store.directory).mkdir()
        os.chown(state, AGENT, AGENT)
        state.chmod(0o2770)
        yield folder


def run(cell, privileges, *arguments, code=0):
    command = [peer("setpriv"), *privileges, TRUEWAY, *arguments]
    done = subprocess.run(command, cwd=cell, capture_output=True, text=True, umask=0o022)
    assert done.returncode == code and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done.stdout + done.stderr


def user(uid):
    """It may read anything, as this Python may be in root's home, and write only what is its own."""
    reading = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    return [f"--reuid={uid}", f"--regid={uid}", f"--groups={AGENT}", *reading]


@pytest.mark.parametrize("order", [(AGENT, MEMBER), (MEMBER, AGENT)])
def test_a_member_of_the_group_measures_while_the_service_is_stopped(cell, order):
    for uid in order:
        run(cell, user(uid), "measure")
    assert len(trueway("results", cwd=cell).stdout.splitlines()) == 2


def test_a_store_that_root_copied_in_is_a_fault_and_one_that_root_restored_is_not(cell):
    backup = ROOT / "tests/released/stores/schema-3.sqlite"
    shutil.copy(backup, cell / "state/trueway.sqlite")
    (cell / "state/trueway.sqlite").chmod(0o644)
    for command in ("check", "measure"):
        assert "belongs to root. Run `sudo chown" in run(cell, user(AGENT), command, code=1)
    assert not list(cell.glob("state/scans/*"))
    trueway("restore", backup, cwd=cell)
    run(cell, user(AGENT), "measure")


@pytest.mark.parametrize(
    "arguments", ["backup shut/copy", "restore shut/copy", "status --config shut/trueway.toml"]
)
def test_a_folder_that_may_not_be_read_is_one_clear_line(cell, arguments):
    shutil.copy(ROOT / "tests/released/stores/schema-3.sqlite", cell / "state/trueway.sqlite")
    (cell / "state").chmod(0o755)
    (cell / "shut").mkdir(0o700)
    os.chown(cell / "shut", AGENT, AGENT)
    code = 2 if "restore" in arguments else 1
    (line,) = run(cell, ["--bounding-set=-all"], *arguments.split(), code=code).splitlines()
    assert "shut/" in line and "Permission denied" in line
