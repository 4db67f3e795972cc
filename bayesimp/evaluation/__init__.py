"""Hiding cells whose values are known, and scoring what a method puts in their place."""
