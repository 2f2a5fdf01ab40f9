"""What people look at: plots and report.html. It runs none of the user's code. Internal."""
