"""What pricing remembers of each market: its recent trades, quotes and vendor prices."""
