"""A model made of others, which answers whole requests and derives the basic hooks from those."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._table import Source
from ._model import Model
from ._named import Named
from ._request import Request
from ._weights import Weights


class Composite(Model):
    """A subclass overrides `_estimate_for`, `_interval`, `_budget` and `_draw`."""

    def __getitem__(self, component: str) -> Model:
        """One component, if the model inside has them."""
        components: Mapping[str, Model] = Named(self._component_models())
        return components[component]

    # Without this Python would iterate through __getitem__(0), (1), ...
    __iter__ = None

    def _mean(self, source: Source, random: bool) -> Floats:
        return self._estimate_for(source, Request(scale="model", random=random))

    def _mean_variance(self, source: Source, random: bool) -> Floats:
        return self._squared_se(source, Request(scale="model", random=random))

    def _residual_variance(self, source: Source, weights: Weights | None) -> Floats:
        random = all(name in source for name in {*self._inputs(True)} - {*self._inputs(False)})
        rows = self._complete_rows(source, random)
        request = Request("prediction", "model", random=random, weights=weights)
        whole = self._squared_se(rows.source, request)
        of_mean = self._squared_se(rows.source, replace(request, kind="confidence"))
        return rows.spread(np.maximum(whole - of_mean, 0))

    def _squared_se(self, source: Source, request: Request) -> Floats:
        return np.square(self._interval(source, request, 0.95)["se"])
