"""Columns that others determine: finding them, leaving them out, and recomputing them."""
