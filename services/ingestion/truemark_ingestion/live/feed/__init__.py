"""What the feeds of all venues share: connections, coverage, back-fill and checks."""
