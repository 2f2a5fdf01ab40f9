"""The guide and the walk, aimed at the whole front of several objectives."""
