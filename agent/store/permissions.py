"""Who may write in a state directory: its owner, and the members of its group."""

import grp
import os
import pwd
import stat
from contextlib import suppress
from pathlib import Path

FULL = "The disk is full. Free some space, or lower keep_mb in [store]."


def user_name(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"'#{uid}'"


def share(path: Path) -> None:
    """Let whoever may write in its folder use it, whichever of them made it, under whatever umask."""
    with suppress(OSError):
        folder, own = path.parent.stat(), path.lstat()
        uid = folder.st_uid if os.geteuid() == 0 else own.st_uid
        if stat.S_ISLNK(own.st_mode):
            return
        if (uid, folder.st_gid) != (own.st_uid, own.st_gid):
            os.lchown(path, uid, folder.st_gid)
        if lacking := (own.st_mode & stat.S_IRWXU) >> 3 & folder.st_mode & ~own.st_mode:
            path.chmod(own.st_mode | lacking)


def obstacle(path: Path) -> str | None:
    """What keeps this process from writing to a file or a folder that exists, and the cure."""
    folder = path if os.path.isdir(path) else path.parent  # noqa: PTH112
    for one in (folder, path):
        try:
            found = one.stat()
        except OSError:
            continue
        if os.access(one, os.R_OK | os.W_OK | (os.X_OK if one == folder else 0)):
            continue
        if os.statvfs(one).f_flag & os.ST_RDONLY:
            return "Read-only file system. Check the disk, and how it is mounted."
        if found.st_uid == os.geteuid():
            return f"{one} is write-protected. Run `chmod u+w {one}`."
        whose = f"{one} belongs to {user_name(found.st_uid)}"
        if found.st_uid == 0 and (home := one.parent.stat().st_uid) != 0:
            return f"{whose}. Run `sudo chown -R {user_name(home)}: {one.parent}`."
        group = next((g.gr_name for g in grp.getgrall() if g.gr_gid == found.st_gid), "")
        join = f", or join the group {group}" if group and found.st_mode & stat.S_IWGRP else ""
        return f"{whose}. Run this as that user{join}."
    return None
