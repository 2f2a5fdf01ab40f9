"""Reading catalogues from sheets, data frames and dicts, and keeping them in a run folder."""
