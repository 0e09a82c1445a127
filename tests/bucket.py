"""Importing this gives Beam the scheme bucket://, which only it can read."""

from apache_beam.io.localfilesystem import LocalFileSystem


class Bucket(LocalFileSystem):
    """Local files under another scheme."""

    @classmethod
    def scheme(cls):
        return "bucket"

    def _path_open(self, path, *arguments, **options):
        return super()._path_open(_local(path), *arguments, **options)

    def create(self, path, *arguments, **options):
        return super().create(_local(path), *arguments, **options)

    def rename(self, sources, targets):
        super().rename(list(map(_local, sources)), list(map(_local, targets)))


def _local(path):
    return path.removeprefix("bucket://")
