"""Model files. Their format is a promise for ever, and docs/saving.md sets it out.

A record's kind, its fields and their meanings never change. When a class changes, its record's
reader and writer do. New state needs a new kind of record and a higher `FORMAT`, with the old
readers kept.
"""

from ._file import load

__all__ = ["load"]
