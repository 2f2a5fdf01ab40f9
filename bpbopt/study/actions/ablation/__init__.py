"""Ablation: measuring which of the changes from the start to the answer bring the gain."""
