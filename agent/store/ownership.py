"""Only one agent owns a state directory."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .database import StoreError


@contextmanager
def owning(directory: Path) -> Iterator[None]:
    """The lock is the kernel's, so it ends with the process however that ends."""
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
