"""The rule. No I/O, no threads and no reading of a clock: time is an argument."""
