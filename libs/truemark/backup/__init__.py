"""Looking after the record: correcting it, exporting it, backing it up and restoring it."""
