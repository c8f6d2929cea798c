"""SIGKILL at random moments, a full disk, and a read-only one."""

import subprocess

import pytest
from killing import PHASES, TINY, killed
from running import TRUEWAY, missing_peer, write_config


def test_killed_200_times_it_loses_nothing_and_comes_back_idle_with_a_whole_table(tmp_path):
    counts = killed(tmp_path, 201)
    assert counts["announced"] >= 60
    assert all(counts.get(phase, 0) >= 3 for phase in PHASES), counts


@pytest.mark.parametrize(
    ("spoil", "mend", "words"),
    [
        ("! cat /dev/zero > state/filler 2>/dev/null", "rm state/filler", "No space left"),
        (
            "! cat /dev/zero > state/filler 2>/dev/null; truncate -s -4096 state/filler",
            "rm state/filler",
            "disk is full",
        ),
        ("mount -o remount,ro state", "mount -o remount,rw state", "Read-only file system"),
    ],
)
def test_a_full_or_read_only_disk_is_a_clear_fault_that_spoils_nothing(
    tmp_path, spoil, mend, words
):
    """The small disk is mounted in a namespace of its own, which ends with the shell."""
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        missing_peer("the right to mount")
    write_config(tmp_path, changes=TINY)
    script = f"""
        mkdir state && mount -t tmpfs -o size=1m none state && "$0" measure >/dev/null 2>&1 || exit 9
        "$0" results --json > before; cp state/trueway.sqlite copy
        {spoil}
        "$0" measure 2> fault; echo $? > code
        cmp copy state/trueway.sqlite && "$0" results --json | cmp - before || exit 8
        {mend}
        "$0" measure >/dev/null && "$0" results | wc -l
    """
    done = subprocess.run(
        ["unshare", "--mount", "sh", "-c", script, TRUEWAY],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout.strip()) == (0, "2"), done.stderr
    (fault,) = (tmp_path / "fault").read_text().splitlines()
    assert words in fault and (tmp_path / "code").read_text() == "1\n"
