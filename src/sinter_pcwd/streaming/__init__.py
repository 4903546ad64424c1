"""Decoding in windows of rounds; see docs/streams.md."""
