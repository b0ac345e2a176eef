"""Robot patrols that keep a backlog bounded over a fading radio link."""

from pkgutil import extend_path

__version__ = "0.1.0"

# The generated `msg` and `srv` modules live in a build tree, under this same package name.
__path__ = extend_path(__path__, __name__)
