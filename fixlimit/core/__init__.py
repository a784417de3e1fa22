"""The counting rule. It has no I/O and no threads, and takes the time as an argument.

Start at `ledger.py`, which explains the design.
"""
