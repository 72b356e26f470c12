"""Backing up and restoring a stack's stores, and exporting a period for a regulator."""
