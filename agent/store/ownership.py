"""Only one agent owns a state directory."""

import fcntl
import os
import pwd
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .database import StoreError


def refuse_root_in(directory: Path) -> None:
    """Files that root made in another user's state directory would lock that user's agent out."""
    if os.geteuid() == 0 and directory.exists() and (uid := directory.stat().st_uid) != 0:
        owner = next((user.pw_name for user in pwd.getpwall() if user.pw_uid == uid), f"'#{uid}'")
        raise StoreError(
            f"{directory} belongs to {owner}. Run this as `sudo -u {owner} trueway ...`."
        )


@contextmanager
def owning(directory: Path) -> Iterator[None]:
    """The lock is the kernel's, so it ends with the process however that ends."""
    refuse_root_in(directory)
    with ExitStack() as stack:
        try:
            (directory / "scans").mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((directory / "agent.lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreError(
                f"Another agent owns {directory}. Stop it, or give this one its own directory in [store]."
            ) from None
        except OSError as error:
            raise StoreError(
                f"Cannot write to the state directory {directory}: {error.strerror}. "
                "Check its owner, the free space, and how the disk is mounted."
            ) from None
        yield
