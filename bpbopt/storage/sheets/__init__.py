"""Results as people keep them: CSV, TSV and workbooks."""
