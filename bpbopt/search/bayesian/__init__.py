"""Bayesian optimisation in trust regions, used by the adaptive search while evaluations are few."""
