"""Detection efficiency, aperture and flux for cosmic-ray radio arrays.

The public names are listed in __init__.pyi. They are imported on first use, so that the command line starts at once.
"""

import sys

import lazy_loader

from radioeff.version import __version__ as __version__

if sys.platform == "win32":  # stores and workers rely on POSIX's file locks, owners and signals
    raise ImportError("radioeff does not run on Windows itself. Install it in WSL, the Windows Subsystem for Linux.")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("plots")  # a subpackage, which would bring matplotlib into every star import
