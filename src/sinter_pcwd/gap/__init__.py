"""The gap: the log odds, in nats, that an answer is right. Start at `gaps.py`."""
