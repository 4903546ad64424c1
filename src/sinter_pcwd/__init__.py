"""Colour-code decoders for Stim and Sinter. The names in `__init__.pyi` are the public API."""

import lazy_loader

__version__ = "0.5.0"

# Each name is imported on first use, so that a command loads only the libraries that it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
