"""The small language of `objective`, `constraints` and `when`. Nothing is given to `eval`."""
