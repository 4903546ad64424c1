"""The adapter to sinter. Holds no algorithm."""
