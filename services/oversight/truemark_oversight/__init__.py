"""The oversight service: surveillance, approvals, corrections and the archive. Internal."""
