"""Compiling ahead of time, and keeping what was compiled."""
