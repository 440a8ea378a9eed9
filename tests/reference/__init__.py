"""Fits by lm, lme4 and mgcv, stored in fits/, and tests, means and intervals by lmerTest, emmeans
and lme4, in comparisons/. From tests/, `python -m reference` renews them."""
