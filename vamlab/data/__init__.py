"""Event tables, the reading of files, and the bundled data sets."""
