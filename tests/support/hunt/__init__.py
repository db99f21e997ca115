"""Seeded specs that mix all features of the language, and an attack on the C of each.

`features` says what can be drawn, `sampling` picks among it, and `machine` holds the result, which `spec`
writes out. `physics`, `adversary`, `firmware` and `attack` run it, and take nothing from bpcc but its files.
Only `trial` imports bpcc.
"""
