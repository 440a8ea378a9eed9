"""A model as the bytes of a file, and back. A file is never half written."""

import os
import secrets
import stat
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._version import VERSION
from ._container import (
    HEADER,
    Refusal,
    as_index,
    as_tree,
    checked_header,
    invalid,
    packed,
    unpacked,
)
from ._schema import MODELS, Reader, Writer


def read_whole(path: str) -> memoryview:
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise Refusal("is foreign: it is a folder, a pipe or a device, and not a file")
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        checked_header(file.read(HEADER.size), size)
        file.seek(0)
        content = np.empty(size, np.uint8).data  # Which has huge pages, unlike bytes.
        return content[: file.readinto(content)]


def replace_whole(path: str, content: bytes) -> None:
    """A link keeps pointing at its file, and an existing file keeps its permissions."""
    target = os.path.realpath(path)
    folder, mode = os.path.dirname(target), _mode_of(target)
    draft = os.path.join(folder, f".silvafit-{secrets.token_hex(8)}.tmp")
    try:
        _write_durably(draft, content, mode)
        _rename(draft, target)
    except BaseException as fault:
        with suppress(OSError):
            os.chmod(draft, 0o600)  # Windows deletes no read-only file.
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
        _sync(file.fileno())


def _rename(draft: str, target: str) -> None:
    """Windows refuses while another program has either file open, as a reader or a virus scanner
    does for a moment. It is given two seconds."""
    for _ in range(100 if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(0.02)
    os.replace(draft, target)


def _sync(descriptor: int) -> None:
    """On macOS fsync leaves the bytes in the drive's cache, but some file systems have no more."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def _sync_folder(folder: str) -> None:
    """Windows and some network file systems cannot, and the file is in place by now."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def save(
    model: object, path: str | os.PathLike[str], rows: bool, components: Mapping[str, object]
) -> None:
    name = os.fsdecode(path)
    if not isinstance(rows, bool | np.bool_):
        raise TypeError(f"rows must be True or False, not {rows!r}.")
    try:
        content = encoded(model, bool(rows), components)
        # A file that would be refused years from now must not replace one that is sound.
        decoded(content)
        replace_whole(name, content)
    except Refusal as refusal:
        raise ValueError(f"nothing was saved: {name!r} {refusal}.") from refusal.__cause__


def encoded(
    model: object,
    rows: bool,
    components: Mapping[str, object] | None = None,
    *,
    subclasses: bool = False,
) -> bytes:
    """The `components` are for hosts in C. With `subclasses`, a user's class counts as its base."""
    writer = Writer(rows, subclasses)
    named = [[name, writer.place_of(component)] for name, component in (components or {}).items()]
    # The last record is the model, though a component may have needed it earlier.
    if (place := writer.place_of(model)) < len(writer.records) - 1:
        writer.records.append(writer.records[place])
    index = {"silvafit": VERSION, "records": writer.records, "components": named}
    return packed(as_index(index), writer.arrays)


def decoded(content: bytes | memoryview) -> Any:
    version, index, arrays = unpacked(content)
    tree, reader = as_tree(index), Reader(version, arrays)
    if not isinstance(tree, dict) or not isinstance(tree.get("records"), list):
        raise invalid("its index has no list of records")
    if tree.get("requires"):
        raise Refusal(
            f"is newer than this silvafit: it needs {tree['requires']!s:.200}. Upgrade silvafit"
        )
    with np.errstate(all="ignore"):
        for record in tree["records"]:
            reader.add(record)
    return reader.last((*MODELS, "grade_yields"))
