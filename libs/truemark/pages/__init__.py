"""What the report, the site and the console share: formatting, charts and a stylesheet."""
