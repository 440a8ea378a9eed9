"""Smooth additive mixed models."""

from ._coefficients import Coefficients
from ._estimate import Estimate, Held
from ._fit import fit, holding
from ._generalised import GeneralisedFit
from ._means import Means
from ._mixed_fit import MixedFit
from ._records import FIT_FIELDS, restored_fit
from ._sample import Sample, problem_of, select
from ._solving import estimate, refitted_at
from ._trials import Trials
from ._uncertainty import SolvedError
