"""Ways to change a point a little, for whoever needs one. Internal."""
