"""Policies decide how often each proposed point is evaluated, and when to stop a trial early."""
