"""Data files of every format, to pandas frames."""
