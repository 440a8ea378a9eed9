"""The distribution of a response about its mean. The core has its arithmetic."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats, first_true
from .._errors import DataError
from .._native import core
from .._records import NUMBER, TEXT, Record

_LINKS = {
    "gaussian": ("identity", "log"),
    "gamma": ("log",),
    "tweedie": ("log",),
    "poisson": ("log",),
    "negative_binomial": ("log",),
    "binomial": ("logit", "cloglog"),
}
_FIRST_SHAPES = {"tweedie": 1.5, "negative_binomial": 2.0}


@dataclass(frozen=True)
class Family:
    """`shape` is Tweedie's power or the negative binomial's θ, and `typical` the mean response."""

    name: str
    link: str
    shape: float = 0.0
    typical: float = 1.0

    @classmethod
    def asked(cls, name: object, link: object) -> "Family | None":
        """None for the Gaussian family with the identity link."""
        if not isinstance(name, str) or name not in _LINKS:
            raise ValueError(f"family must be one of {', '.join(map(repr, _LINKS))}, not {name!r}.")
        links = _LINKS[name]
        link = links[0] if link is None else link
        if not isinstance(link, str) or link not in links:
            raise ValueError(
                f"the link of the {name} family is {' or '.join(map(repr, links))}, not {link!r}."
            )
        return None if link == "identity" else cls(name, link).unfitted

    @property
    def unfitted(self) -> "Family":
        """With the shape that a fit starts from."""
        return replace(self, shape=_FIRST_SHAPES.get(self.name, 0.0))

    @property
    def core(self) -> core.Family:
        return core.Family(self.name, self.link, self.shape, self.typical)

    @property
    def has_dispersion(self) -> bool:
        return self.name in ("gaussian", "gamma", "tweedie")

    @property
    def counts(self) -> bool:
        return self.name in ("poisson", "negative_binomial")

    @property
    def parameters(self) -> int:
        """How many of its own it estimates."""
        return self.has_dispersion + (self.name in _FIRST_SHAPES)

    def check(self) -> None:
        _ = self.core

    def check_response(
        self, label: str, y: Floats, weighted: bool, position: Callable[[int], int]
    ) -> None:
        faults = []
        if self.name == "binomial":
            faults.append(((y < 0) | (y > 1), "0 or 1, or a share of as many trials as weights="))
            faults.append(((y % 1 > 0) > weighted, "0 or 1. Give a share its trials in weights="))
        elif self.counts:
            faults.append((y < 0, "counts, which are not negative"))
            faults.append(
                (y % 1 > 0, "whole counts. For a rate, give the area as an offset(log())")
            )
        elif self.name == "gamma":
            faults.append((y <= 0, "values above zero. Use family='tweedie', which allows zeros"))
        elif self.name == "tweedie":
            faults.append((y < 0, "values of zero or more"))
        for flags, needs in faults:
            if (row := first_true(flags)) is not None:
                raise DataError(
                    f"{label!r} is {y[row]:g} in row {position(row)}, but the {self.name} family "
                    f"needs {needs}."
                )

    def with_mean(self, label: str, mean: float) -> "Family":
        if not 0 < mean < (1 - 1e-15 if self.name == "binomial" else math.inf):
            raise DataError(
                f"{label!r} has the mean {mean:g}, which the {self.link} link cannot reach, so "
                "there is nothing to fit."
            )
        return replace(self, typical=mean)

    def is_at_limit(self) -> bool:
        if self.name == "tweedie":
            return not 1.0101 < self.shape < 1.9899
        return self.name == "negative_binomial" and not 1.01e-4 < self.shape < self._most_theta

    @property
    def _most_theta(self) -> float:
        """Beyond this θ adds next to nothing to a typical count's variance."""
        return 1e4 * max(self.typical, 1.0)

    def drawn_mean(self, eta: Any) -> Any:
        """Of a value in a simulation."""
        if self.link == "logit":
            return 1 / (1 + np.exp(eta * -1))
        return np.exp(eta) if self.link == "log" else 1 - np.exp(np.exp(eta) * -1)

    def drawn(self, program: Any, key: Hashable, eta: Any, dispersion: Floats) -> Any:
        """A response in a simulation. A tree's two at different dates must correlate, so they are
        normal with the family's variance, which is all that a sum of many shows."""
        if not program.correlates:
            return program.response(key, self.core, eta, dispersion)
        mean = self.drawn_mean(eta)
        variance = mean**self.core.shape if self.has_dispersion else mean * (1 + self.bend * mean)
        return mean + (dispersion * variance) ** 0.5 * program.normal(key)

    @property
    def bend(self) -> float:
        """A count or a share has the variance μ + bend·μ²."""
        return 1 / self.shape if self.shape else -1.0 * (self.name == "binomial")

    def working(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's deviance, score and observed weight, at weight 1 and in the fit's units."""
        own = self.core
        deviance, score, weight = own.unit * np.array(own.expand(y, eta))
        return np.maximum(deviance, 0), score, weight


Record("family", Family, name=TEXT, link=TEXT, shape=NUMBER, typical=NUMBER)
