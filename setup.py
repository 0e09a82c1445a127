"""Says what to install when Rust is missing, and tags the wheel. The rest is in pyproject.toml."""

import os
import shutil
from pathlib import Path

from setuptools import setup

# rustup's folder is not on the PATH until the shell has been restarted.
cargo_home = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo"))
os.environ["PATH"] = os.pathsep.join([os.environ.get("PATH", ""), str(cargo_home / "bin")])
if not shutil.which(os.environ.get("CARGO", "cargo")):
    raise SystemExit(
        "Building spfilter needs Rust 1.89 or later, and cargo was not found. Install it with\n\n"
        "    curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs | sh\n\n"
        "(on Windows, run rustup-init.exe from https://rustup.rs), then try again."
    )

setup(options={"bdist_wheel": {"py_limited_api": "cp311"}})
