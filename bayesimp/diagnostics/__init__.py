"""Checking a run: convergence, overimputation, pictures and the report."""
