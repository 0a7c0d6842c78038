"""Where caches go when neither the installation nor the home folder can be written."""

import os
import stat
import tempfile
from pathlib import Path

# Names a folder to use in place of the system's temporary one.
PARENT = "DYNINC_TEMPORARY_FOLDER"


def private_folder(name: str) -> Path | None:
    """A temporary folder that later runs find again, or None if no safe one can be had.

    What a cache holds is executed, and anyone could have made a folder of this name before us.
    """
    try:
        folder = Path(os.environ.get(PARENT) or tempfile.gettempdir(), f"dyninc-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
            return None
        (folder / name).mkdir(exist_ok=True)
    except OSError:
        return None
    return folder / name if can_write(folder / name) else None


def can_write(folder: Path) -> bool:
    """Whether it can be written, or else be made."""
    nearest = next(each for each in (folder, *folder.parents) if os.path.exists(each))
    return os.access(nearest, os.W_OK | os.X_OK)


def settle_matplotlib() -> None:
    """Left alone, it would warn, and list the machine's fonts anew for every command."""
    homes = (
        os.environ.get(variable) or os.path.expanduser(default)
        for variable, default in (("XDG_CONFIG_HOME", "~/.config"), ("XDG_CACHE_HOME", "~/.cache"))
    )
    if os.environ.get("MPLCONFIGDIR") or all(can_write(Path(home, "matplotlib")) for home in homes):
        return
    if folder := private_folder("matplotlib"):
        os.environ["MPLCONFIGDIR"] = str(folder)
