"""The index engine: pure functions of the input log, with no clock, network, file or randomness.

Three steps read the log: `pricing`, `selection` and `calculation`. `pipeline` wires them together,
and is the place to start reading. An index's rules are a `rulebook`, which names one of the
`price_methods`, `weightings` and `rebalance_rules`. What people decide comes as `directives`.
"""
