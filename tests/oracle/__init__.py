"""Mixed models by dense textbook algebra and SciPy's B-splines. Nothing here imports silvafit."""
