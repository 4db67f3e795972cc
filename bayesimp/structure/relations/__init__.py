"""The kinds of relation that can hold among columns, and how each is recognised."""
