"""Robust misfits, blocky regularization and self-tuning IRLS for SimPEG.

The public names are those of ``__init__.pyi``. They load on first use, so that the command
answers ``--help`` without importing SimPEG.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
