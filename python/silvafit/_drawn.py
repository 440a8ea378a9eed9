"""The `plot` method of models and results."""

from collections.abc import Callable
from typing import Any, ClassVar


class Drawn:
    # Gives the function that draws. The package sets it, since the plots lie above every model.
    _painter: ClassVar[Callable[[], Callable[..., Any]]]

    def plot(self, picture: str | None = None, /, *arguments: Any, **options: Any) -> Any:
        """A matplotlib figure: the natural one, or any of `sf.plots` by its name, as in
        `fit.plot("surface", "d", "h")`. Other arguments go to that function."""
        return Drawn._painter()(self, picture, *arguments, **options)
