"""The fast path of `truemark prices vwap-median`, which sums trades a column at a time.

Nearly all the work of a VWAP is reading and summing. Here NumPy does that in scaled integers, a
block of rows at a time. The sums are exact, and any guard or close rounding is left to the engine's
own arithmetic, so the prices are the engine's to the last digit.

- `csv_files` cuts CSV files into blocks, which `workers` share out.
- `cells`, `times` and `numbers` read a block's columns, and `groups` finds its markets.
- `trade_ids` leaves out repeated trades.
- `sums` adds up each market's trades in each window, from such a block or from a frame.
- `vwap_median` turns the sums into prices.

Nothing here judges input. What is not plain goes to the general reader, which reads or refuses it.

Polars is not used for the blocks, since it takes longer to parse them as decimals than all of this
takes, and it rounds a decimal that has too many places without saying so.
"""
