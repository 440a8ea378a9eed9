"""Log grade yields, fitted once and priced at any time."""

from ._fitting import fit_grades
from ._grade_fit import GradeFit
from ._yields import GradeYields

__all__ = ["GradeFit", "GradeYields", "fit_grades"]
