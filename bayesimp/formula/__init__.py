"""Formulas and expressions: parsed, checked against a list, and never run as Python."""
