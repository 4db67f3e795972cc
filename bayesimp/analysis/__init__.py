"""Rubin's rules, and regressions on the completed tables."""
