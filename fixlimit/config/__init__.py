"""Reads and checks session files, rules files, keys and dictionaries. It needs no QuickFIX."""
