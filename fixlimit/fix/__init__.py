"""FIX text to events, and everything that touches QuickFIX."""
