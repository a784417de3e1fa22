"""Where a ledger is kept: in one process's memory, or in a journal that processes share.

A store applies each event atomically, and leaves the counting rule to `core`. Start at `shared.py`.
"""
