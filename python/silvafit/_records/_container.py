"""The bytes of a model file: a header, an index in JSON, the arrays, and a checksum of those three.

The header and the checksum are the same in every format, so that any version can tell a newer
file from a damaged one.
"""

import hashlib
import json
import struct
from typing import Any, NoReturn

import numpy as np

# As in PNG, a transfer in text mode cannot leave these bytes as they are.
MAGIC = b"\x89silvafit\r\n\x1a"
FORMAT = 2
MOST_BYTES, MOST_INDEX_BYTES = 4_000_000_000, 64_000_000
HEADER = struct.Struct("<12sIQQ")
CHECKSUM_SIZE = 32
_MOST_BRACKETS = 16
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


class Refusal(ValueError):
    """Why a file is not read, in words that follow its name."""


def invalid(fault: str) -> Refusal:
    return Refusal(f"is invalid: its checksum is right, but it does not describe a model ({fault})")


def packed(index: bytes, arrays: bytes | bytearray) -> bytes:
    check_sizes(len(index), len(arrays))
    pieces = [HEADER.pack(MAGIC, FORMAT, len(index), len(arrays)), index, arrays]
    checksum = hashlib.sha256()
    for piece in pieces:
        checksum.update(piece)
    return b"".join([*pieces, checksum.digest()])


def check_sizes(index: int, arrays: int) -> None:
    whole = HEADER.size + index + arrays + CHECKSUM_SIZE
    for what, size, limit in ("it", whole, MOST_BYTES), ("its index", index, MOST_INDEX_BYTES):
        if size > limit:
            raise Refusal(
                f"is too large: {what} has {size:,} bytes, and the limit is {limit:,}. Save the "
                "model with rows=False, or shrink its term with the most levels"
            )


def checked_header(start: bytes, size: int) -> tuple[int, int]:
    """The format and the index's length, from the first bytes of a file of this size."""
    if not MAGIC.startswith(start[: len(MAGIC)]):
        raise Refusal(
            "is foreign: it does not begin as a silvafit model file does. Only files that a "
            "model's save() wrote can be loaded, and no pickle"
        )
    if len(start) < HEADER.size:
        raise Refusal(f"is truncated: it has only {size} bytes. Copy or save it again")
    _, version, index, arrays = HEADER.unpack_from(start)
    if size != (whole := HEADER.size + index + arrays + CHECKSUM_SIZE):
        fault = "truncated" if size < whole else "altered"
        raise Refusal(
            f"is {fault}: it has {size:,} bytes, and its header says {whole:,}. Copy or save it "
            "again"
        )
    check_sizes(index, arrays)
    return version, index


def unpacked(content: bytes | memoryview) -> tuple[int, bytes, memoryview]:
    """The format, the index and the arrays."""
    version, length = checked_header(bytes(content[: HEADER.size]), len(content))
    body = memoryview(content)[:-CHECKSUM_SIZE]
    if hashlib.sha256(body).digest() != content[-CHECKSUM_SIZE:]:
        raise Refusal("is altered: its checksum does not match its contents. Copy or save it again")
    if version > FORMAT:
        raise Refusal(
            f"is newer than this silvafit: it has format {version}, and this version reads formats "
            f"up to {FORMAT}. Upgrade silvafit"
        )
    if version < 1:
        raise invalid("there is no format 0")
    end = HEADER.size + length
    return version, bytes(body[HEADER.size : end]), body[end:]


def as_index(tree: Any) -> bytes:
    return json.dumps(tree, allow_nan=False, separators=(",", ":")).encode("ascii")


def as_tree(index: bytes) -> Any:
    if _nesting(index) > _MOST_BRACKETS:
        raise Refusal(f"is too deep: its index nests more than {_MOST_BRACKETS} brackets")
    try:
        return json.loads(index.decode("ascii"), parse_constant=_no_constant)
    except ValueError as fault:
        raise invalid(f"its index is not JSON: {fault}") from None


def _no_constant(name: str) -> NoReturn:
    raise ValueError(f"it has a bare {name}")


def _nesting(index: bytes) -> int:
    """Counted before parsing, since the parser recurses on the C stack."""
    plain = index.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    marks = np.frombuffer(plain, np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    opening = (brackets == ord("[")) | (brackets == ord("{"))
    # A count that moves by one passes the limit before it can wrap round.
    return int(np.cumsum(2 * opening.view(np.int8) - 1, dtype=np.int16).max(initial=0))
