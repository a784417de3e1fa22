"""The limiter for a process without QuickFIX. Start at `limiter.py`."""
