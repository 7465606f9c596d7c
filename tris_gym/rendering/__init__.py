"""Pictures of the environment. Importing this package loads matplotlib."""

from tris_gym.rendering.renderer import Renderer

__all__ = ["Renderer"]
