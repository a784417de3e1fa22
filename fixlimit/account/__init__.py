"""One Binance account in one process, with no QuickFIX in it. Start at `account.py`."""
