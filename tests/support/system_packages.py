"""The system programs that tests need. As a script, this lists the packages that are missing."""

import shutil
from pathlib import Path

#: Each Debian package, with a program or a file that shows that it is installed.
PACKAGES = {
    "calculix-ccx": "ccx",
    "chromium": "chromium",
    "gcc": "gcc",
    "libc6-dev": "/usr/include/stdio.h",
    "minisat": "minisat",
    "ngspice": "ngspice",
    "redis-server": "redis-server",
}


def is_installed(package):
    sign = PACKAGES[package]
    return Path(sign).exists() if sign.startswith("/") else shutil.which(sign) is not None


if __name__ == "__main__":
    print(*(package for package in PACKAGES if not is_installed(package)))
