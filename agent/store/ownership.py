"""Only one agent owns a state directory."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .database import StoreError, writing_in
from .permissions import user_name


class OwnedError(StoreError):
    """An agent is running there."""


def refuse_root_in(directory: Path) -> None:
    """Files that root made in another user's state directory would lock that user's agent out."""
    if os.geteuid() == 0 and directory.exists() and (uid := directory.stat().st_uid) != 0:
        owner = user_name(uid)
        raise StoreError(
            f"{directory} belongs to {owner}. Run this as `sudo -u {owner} trueway ...`."
        )


@contextmanager
def owning(directory: Path, *, root_too: bool = False) -> Iterator[None]:
    """The lock is the kernel's, so it ends with the process however that ends. It needs no write."""
    with ExitStack() as stack:
        with writing_in(directory):
            if not root_too:
                refuse_root_in(directory)
            directory.mkdir(parents=True, exist_ok=True)
            handles = [os.open(directory, os.O_RDONLY)]
        # The first release locks this file, and not the directory.
        with suppress(OSError):
            handles.append(os.open(directory / "agent.lock", os.O_RDONLY))
        for handle in handles:
            stack.callback(os.close, handle)
        try:
            for handle in handles:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OwnedError(
                f"Another agent owns {directory}. Stop it, or give this one its own directory in [store]."
            ) from None
        except OSError as error:
            raise StoreError(
                f"Cannot lock {directory}: {error.strerror}. Put the state directory on a local disk."
            ) from None
        yield
