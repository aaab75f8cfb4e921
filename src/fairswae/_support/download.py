"""Downloading a file that has a known checksum, with pooch."""

from collections.abc import Sequence
from pathlib import Path

from fairswae._support.errors import InputError

#: Seconds of silence after which a try is given up.
TIMEOUT = 30.0
#: Further tries at each address.
RETRIES = 2


def download(urls: str | Sequence[str], path: str | Path, checksum: str) -> Path:
    """Fetch `path` from the first of `urls` that gives a good copy. A file already there is left as it is.

    Args:
        urls: Mirrors of one file.
        path: Where it goes. It appears there whole or not at all.
        checksum: In hex: the MD5 if it has 32 digits, and otherwise the SHA-256.
    """
    path = Path(path)
    if path.is_file():
        return path

    import pooch
    import requests

    registry = {path.name: f"{'md5' if len(checksum) == 32 else 'sha256'}:{checksum}"}
    downloader = pooch.HTTPDownloader(progressbar=True, chunk_size=2**18, timeout=TIMEOUT)
    failures = ""
    for url in [urls] if isinstance(urls, str) else urls:
        store = pooch.Pooch(path.parent, "", registry, urls={path.name: url}, retry_if_failed=RETRIES)
        try:
            store.fetch(path.name, downloader=downloader)
            path.chmod(path.parent.stat().st_mode & 0o666)  # pooch leaves it readable by its owner alone
            return path
        except requests.RequestException as error:
            failures += f"\n  {url}: {error}"
        except ValueError:
            failures += f"\n  {url}: the file is corrupt: its checksum is wrong"
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    raise InputError(f"cannot download {path.name}. Fetch it by hand and put it at {path}{failures}")
