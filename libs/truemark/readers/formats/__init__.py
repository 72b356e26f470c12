"""File formats. Each module turns a file's bytes into a `Table` of text, and finds its layout."""
