"""A read-only disk, as a sandboxed service sees it."""

import os
from pathlib import Path


def is_read_only(folder: Path) -> tuple[bool, bool]:
    """Whether this process's mount of it is, and whether the file system itself is."""
    handle = os.open(folder, os.O_PATH)
    try:
        number = Path(f"/proc/self/fdinfo/{handle}").read_text().split("mnt_id:")[1].split()[0]
    finally:
        os.close(handle)
    for line in Path("/proc/thread-self/mountinfo").read_bytes().splitlines():
        if (fields := line.split())[0] == number.encode():
            return fields[5].startswith(b"ro"), fields[-1].startswith(b"ro")
    return False, False
