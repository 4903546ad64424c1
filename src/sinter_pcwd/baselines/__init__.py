"""The projection and restriction decoders, on PyMatching."""
