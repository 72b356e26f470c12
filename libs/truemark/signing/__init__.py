"""Signed bytes: their one spelling, the keys, and what is signed of a level."""
