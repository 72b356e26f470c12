"""Evidence for a level, its explanation and verification, and the audit of a whole record."""
