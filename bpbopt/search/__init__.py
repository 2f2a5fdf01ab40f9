"""Ask-and-tell searches. A point is a row of integers that encode its variables' values."""
