"""The README as the package's description. An index has no files for relative links to lead to."""

import re
from pathlib import Path

_RELATIVE = re.compile(r"(!?)\[([^][]*)\]\((?!https?:)[^)\s]*\)")


def dynamic_metadata(settings: object, project: object) -> dict[str, dict[str, str]]:
    """Such a link leaves its words, and an image nothing. Code is not touched."""
    parts = Path("README.md").read_text(encoding="utf-8").split("```")
    parts[::2] = [_RELATIVE.sub(lambda link: "" if link[1] else link[2], x) for x in parts[::2]]
    return {"readme": {"content-type": "text/markdown", "text": "```".join(parts)}}
