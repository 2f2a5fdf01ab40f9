"""The cheap part of the adaptive method: a cloud, then a walk of moves. Internal."""
