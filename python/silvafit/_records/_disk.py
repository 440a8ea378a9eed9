"""Read a file no larger than it should be, and replace one so that it is never half written."""

import os
import secrets
import stat
from contextlib import suppress

from ._container import HEADER, Refusal, checked_header


def read_whole(path: str) -> bytes:
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise Refusal("is foreign: it is a folder, a pipe or a device, and not a file")
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        checked_header(file.read(HEADER.size), size)
        file.seek(0)
        return file.read(size)


def replace_whole(path: str, content: bytes) -> None:
    """A link keeps pointing at its file, and an existing file keeps its permissions."""
    target = os.path.realpath(path)
    folder, mode = os.path.dirname(target), _mode_of(target)
    draft = os.path.join(folder, f".silvafit-{secrets.token_hex(8)}.tmp")
    try:
        _write_durably(draft, content, mode)
        os.replace(draft, target)
    except BaseException as fault:
        with suppress(OSError):
            os.unlink(draft)
        if isinstance(fault, OSError) and fault.errno:
            raise OSError(fault.errno, fault.strerror, path) from None
        raise
    _sync_folder(folder)


def _mode_of(target: str) -> int | None:
    try:
        mode = os.stat(target).st_mode
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(mode):
        raise Refusal("is a folder, a pipe or a device. Give the path of a file")
    return stat.S_IMODE(mode)


def _write_durably(path: str, content: bytes, mode: int | None) -> None:
    def create(name: str, flags: int) -> int:
        return os.open(name, flags, 0o666 if mode is None else mode)

    with open(path, "xb", opener=create) as file:
        file.write(content)
        file.flush()
        if mode is not None:
            os.chmod(path, mode)
        os.fsync(file.fileno())


def _sync_folder(folder: str) -> None:
    """Windows and some network file systems cannot, and the file is in place by now."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
