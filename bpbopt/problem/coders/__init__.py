"""Between one variable's values and its codes. Internal."""
