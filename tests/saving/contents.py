"""Read and write the container as docs/saving.md describes it, with none of silvafit's code."""

import hashlib
import json
import struct
from pathlib import Path

KEPT = Path(__file__).parent / "format-1"
MAGIC = b"\x89silvafit\r\n\x1a"


def opened(content):
    """The index as a tree, and the arrays' bytes."""
    length, arrays = struct.unpack_from("<QQ", content, 16)
    return json.loads(content[32 : 32 + length]), bytearray(content[32 + length :][:arrays])


def sealed(index, arrays, version=1):
    """A file with the right sizes and checksum."""
    index = index if isinstance(index, bytes) else json.dumps(index).encode()
    body = MAGIC + struct.pack("<IQQ", version, len(index), len(arrays)) + index + bytes(arrays)
    return body + hashlib.sha256(body).digest()
