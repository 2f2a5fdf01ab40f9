"""Surrogate-assisted local search, which the adaptive method uses after many evaluations."""
