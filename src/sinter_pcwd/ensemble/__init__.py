"""The engine behind pcwd-correlated and pcwd-fast."""
