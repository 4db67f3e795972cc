"""Frames and files in and out: types, encoding and exact restoration."""
