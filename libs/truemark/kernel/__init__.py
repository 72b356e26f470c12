"""`vwap-median` over a plain CSV of trades, a column at a time, in scaled integers.

It writes what the engine writes, byte for byte, or declines the file. It has no errors of its own:
the general reader says what is wrong with a file.

Worker processes turn blocks of bytes into `tallies` with NumPy. A CSV library is not used there,
since splitting lines alone costs it as much as all that work, and it rounds decimals silently.
The parent turns tallies into the `series` in Python's own integers, which have no limit.
"""
