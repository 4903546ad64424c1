"""Argument parsing for the sinter-pcwd command."""
