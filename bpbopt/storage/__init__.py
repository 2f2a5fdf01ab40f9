"""Output folders, their files and the journal. Internal."""
