"""Writing files so that a crash cannot leave half of one, and where caches live."""

import os
import uuid
from pathlib import Path

import platformdirs


def write_atomically(path: Path, content: bytes) -> None:
    """Whatever happens meanwhile, the file is either the old one or the whole new one."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def cache_folder(kind: str) -> Path:
    """For what can always be made again."""
    root = os.environ.get("NKBAYES_CACHE_DIR") or platformdirs.user_cache_dir("nkbayes", appauthor=False)
    return Path(root).expanduser() / kind


def inert(header: str) -> str:
    """An apostrophe keeps a spreadsheet from running the header as a formula."""
    return "'" + header if header.startswith(("=", "+", "-", "@")) else header
