"""An index over files, without services."""
