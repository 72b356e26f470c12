"""Signed levels, their evidence and explanation, and the audit of a whole record."""
