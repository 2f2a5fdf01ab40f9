"""The one record of a run's past: its trials, each point's estimate, and the answer."""
