"""An FMU's zip file: opening it, and unpacking it safely."""

import shutil
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

DESCRIPTION = "modelDescription.xml"
_LARGEST_DESCRIPTION = 2**29  # bytes; it is read into memory


class UnfitFmuError(ValueError):
    """Its text goes on from the file's name, and has the remedy."""


@contextmanager
def opened_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    """An FMU whose files would all land inside the folder that it is unpacked to."""
    if not path.is_file():
        what = "is no file" if path.exists() else "does not exist"
        raise UnfitFmuError(f"{what}; name the .fmu file that your tool has exported")
    try:
        archive = zipfile.ZipFile(path)
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError):
        raise UnfitFmuError(
            "is not a zip file, as every FMU is; name the .fmu file that your tool has exported"
        ) from None
    except OSError as error:
        raise UnfitFmuError(f"cannot be read ({error.strerror}); check the file") from None
    with archive:
        if DESCRIPTION not in archive.namelist():
            raise UnfitFmuError(f"has no {DESCRIPTION} at its top, so it is no FMU; export one")
        if archive.getinfo(DESCRIPTION).file_size > _LARGEST_DESCRIPTION:
            raise UnfitFmuError(f"has a {DESCRIPTION} of over 512 MB; export fewer variables")
        for name in archive.namelist():
            if name.startswith("/") or ".." in PurePosixPath(name.replace("\\", "/")).parts:
                raise UnfitFmuError(f"would unpack {name!r} outside its folder; export it again")
        yield archive


def unpack(path: Path, folder: Path) -> None:
    """Links become plain files, and nothing grows beyond the size that it states."""
    with opened_archive(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > shutil.disk_usage(folder).free / 2:
            raise UnfitFmuError(
                f"unpacks to {size / 1e6:.0f} MB, over half of what is free in {folder.parent}; "
                "set TMPDIR to a folder with more room"
            )
        try:
            for member in archive.infolist():
                unpacked = Path(archive.extract(member, folder))
                if member.external_attr >> 16 & stat.S_IXUSR:  # some FMUs start a program
                    unpacked.chmod(0o700)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
            raise UnfitFmuError(f"cannot be unpacked ({error}); export it again") from None
