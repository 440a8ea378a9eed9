"""Fits by lm, lme4 and mgcv, stored in fits/. From tests/, `python -m reference` renews them."""
