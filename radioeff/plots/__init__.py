"""Each plotting function takes an xarray Dataset and optional matplotlib Axes, and returns the Axes."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
