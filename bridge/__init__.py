"""pixelbridge. Its interfaces are the command line, the patch file and the HTTP routes.

`__version__` is the only public Python name.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
