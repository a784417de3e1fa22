"""Replaying FIX logs through the production decoder and ledger, offline and in flat memory."""
