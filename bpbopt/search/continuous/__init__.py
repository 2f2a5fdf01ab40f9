"""Trust-region descents in the continuous variables, with the discrete variables held fixed."""
