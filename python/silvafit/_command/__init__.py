"""The `silvafit` command. No numerics are imported until its words have been understood."""

from collections.abc import Sequence

from ._arguments import parser


def main(words: Sequence[str] | None = None) -> int:
    options = vars(parser().parse_args(words))
    from ._running import run

    return run(options)


def demonstrate() -> int:
    from ._demonstration import compare_four_models

    compare_four_models()
    return 0
