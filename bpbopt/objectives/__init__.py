"""What computes a point's outputs: a function, a program or a test function. Internal."""
