"""Models of an objective, apart from the searches that use them. Internal."""
