"""Point clouds and meshes on disk. Nothing here imports torch."""

from fairswae.formats.clouds.reading import Cloud, read_cloud
from fairswae.formats.clouds.writing import write_cloud

__all__ = ["Cloud", "read_cloud", "write_cloud"]
