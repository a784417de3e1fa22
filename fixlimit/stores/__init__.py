"""Where a ledger lives. A store applies a step atomically and knows no rule."""
