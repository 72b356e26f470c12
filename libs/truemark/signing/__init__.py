"""Signed bytes: canonical JSON, the keys, and what is signed of a level."""
