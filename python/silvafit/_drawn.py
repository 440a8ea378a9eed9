"""The `plot` method of models and results."""

from typing import Any


class Drawn:
    def plot(self, picture: str | None = None, /, *arguments: Any, **options: Any) -> Any:
        """A matplotlib figure: the natural one, or any of `sf.plots` by its name, as in
        `fit.plot("surface", "d", "h")`. Other arguments go to that function."""
        from .plots._of_fit import plot

        return plot(self, picture, *arguments, **options)
