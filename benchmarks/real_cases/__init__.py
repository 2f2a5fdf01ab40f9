"""The cases of real.py: measured tables, published designs, and invented problems with limits."""
