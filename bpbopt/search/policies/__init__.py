"""Policies decide which trials are made of a proposer's points, and how far each may run."""
