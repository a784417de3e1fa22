"""Parses the text of Binance's FIX messages into the ledger's events, without QuickFIX."""
