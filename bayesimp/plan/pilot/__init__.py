"""Pilot fits in NumPy, which give the evidence for each column's model."""
