"""Small, plain files of market data, read in less time than Polars takes to start.

It gives what the general reader gives, or declines. It has no errors or notes of its own: the
general reader says what is wrong with a file, and what it had to assume.
"""
