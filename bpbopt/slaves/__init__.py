"""Where evaluations run: local processes, MPI ranks or an executor. Internal."""
