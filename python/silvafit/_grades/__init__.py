"""Log grade yields, fitted once and priced at any time."""

from ._grade_fit import GradeFit
from ._yields import GradeYields, fit_grades
