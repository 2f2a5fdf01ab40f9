"""From a description to a running search: the loop, the budget and the result. Internal."""
