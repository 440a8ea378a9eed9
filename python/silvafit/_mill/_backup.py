"""A copy of a store that is known to be sound."""

import errno
import os
from contextlib import closing, suppress
from pathlib import Path

from .._errors import DataError
from .._records import Refusal, replace_whole
from ._database import StoreError
from ._store import Store


def write_backup(store: Store, path: Path) -> None:
    with suppress(OSError):
        if store.path and path.samefile(store.path):
            raise DataError(f"{str(path)!r} is the store itself. Give the backup another path.")
    with store:
        content = store.image()
    with closing(Store(None, 0, True)) as copy:
        copy.name = store.name
        with copy:
            copy.connection().deserialize(content)
            copy.verify()
        _check_replaceable(path, copy, store.timeout)
    try:
        replace_whole(os.fspath(path), content)
    except (OSError, Refusal) as error:
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        reason = "full" if full else "read-only" if isinstance(error, PermissionError) else None
        why = getattr(error, "strerror", None) or f"it {error}"
        raise StoreError(
            f"no backup was written to {str(path)!r}: {why}.", reason or "unreachable"
        ) from error


def _check_replaceable(path: Path, copy: Store, timeout: float) -> None:
    """Only an empty file or an earlier state of this store holds nothing that the copy lacks."""
    if not (os.path.isfile(path) and os.path.getsize(path)):
        return
    try:
        with closing(Store(path, timeout, False)) as other, other:
            last = other.sealed(other.latest()[0])
    except StoreError as error:
        if error.reason not in ("damaged", "foreign"):
            raise
        what = "a file that is no sound store"
    else:
        if last.number <= copy.latest()[0] and copy.sealed(last.number).stamp == last.stamp:
            return
        what = f"a store with the revision {last.stamp}, which {copy.name} lacks"
    raise DataError(
        f"{str(path)!r} is {what}, and was left as it is. Give the backup another path, or delete "
        "that file first."
    )
