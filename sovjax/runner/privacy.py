"""Folders that only this user can change. Whoever can change a cache can change our results."""

import errno
import os
import stat
import sys
from pathlib import Path


def private_folder(folder: Path) -> Path:
    """Create `folder` if it is missing, and return its real path.

    Raises:
        OSError: It cannot be made, or another user could change or replace it.
    """
    folder = Path(os.path.realpath(folder))
    for path in (*reversed(folder.parents), folder):
        if not path.is_dir():
            path.mkdir(mode=0o700, exist_ok=True)
        _check_private(path, is_parent=path != folder)
    return folder


def _check_private(path: Path, *, is_parent: bool) -> None:
    if sys.platform == "win32":  # whose modes do not say who has access
        return
    status = path.stat()
    if status.st_uid != os.geteuid() and not (is_parent and _is_system_user(status.st_uid)):
        raise PermissionError(errno.EACCES, f"another user owns {path}")
    # In a sticky folder such as /tmp, nobody can rename or remove what is ours.
    if is_parent and status.st_mode & stat.S_ISVTX:
        return
    group_writes = status.st_mode & stat.S_IWGRP and not _is_private_group(status.st_gid)
    if group_writes or status.st_mode & stat.S_IWOTH:
        raise PermissionError(errno.EACCES, f"others can write to {path}")


def _is_system_user(user: int) -> bool:
    """Return whether this is root, which a container may show under another number."""
    return user in (0, Path("/").stat().st_uid)


def _is_private_group(group: int) -> bool:
    """Many systems give each ordinary user a group of one, which may write to every new folder."""
    import grp
    import pwd

    try:
        user = pwd.getpwuid(os.geteuid())
        entry = grp.getgrgid(group)
    except KeyError:
        return False
    named_for_user = group == user.pw_gid and entry.gr_name == user.pw_name
    return user.pw_uid != 0 and named_for_user and set(entry.gr_mem) <= {user.pw_name}
