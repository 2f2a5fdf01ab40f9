"""The paper's experiments: the sweep over K and R, and the speed-up. Internal."""
