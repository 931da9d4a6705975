"""Unpacks a zip of one text file, or of ENTSO-E's documents."""

import io
import zipfile
import zlib
from pathlib import PurePosixPath

from hubdispatch.adapters.series.text_files import MEGABYTE
from hubdispatch.errors import InputError

ZIP_START = b"PK\x03\x04"
_SPREADSHEET_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}


def unpacked(name: str, content: bytes, most_bytes: int) -> bytes:
    """A zip's files, one after another. Anything else, a workbook too, stays as it is."""
    if not content.startswith(ZIP_START):
        return content
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if _SPREADSHEET_PARTS & set(archive.namelist()):
                return content
            files = [each for each in archive.infolist() if _is_visible_file(each)]
            if sum(each.file_size for each in files) > most_bytes:  # `zipfile` keeps to these
                raise InputError(f"{name}: unpacks to over {most_bytes // MEGABYTE} MB; cut it")
            parts = [archive.read(each) for each in files]
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError):
        fault = "the zip or workbook is damaged, or has a password; fetch or save it again"
        raise InputError(f"{name}: {fault}") from None
    is_one_text = len(parts) == 1 and not parts[0].startswith(ZIP_START)
    if not (is_one_text or all(b"_MarketDocument" in part[:1000] for part in parts)):
        listed = ", ".join(each.filename[:60] for each in files[:3]) + ", ..." * (len(files) > 3)
        raise InputError(f"{name}: this zip holds {listed}; unpack it, and name one file")
    return b"\n".join(parts)


def _is_visible_file(member: zipfile.ZipInfo) -> bool:
    return not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
