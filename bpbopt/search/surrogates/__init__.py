"""Gaussian-process surrogate models of an objective. The searches that use them live elsewhere."""
