"""Install the package outside the checkout, from a wheel and from git, and run the example."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE, SHIPPED = "gasgrid_pypsa", ("config", "workflow")
# Nothing may lead back to the checkout.
ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}


def call(*command: str | Path, cwd: Path) -> str:
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, stdout=subprocess.PIPE, encoding="utf-8")
    if done.returncode:
        sys.exit(f"{done.stdout}\nFailed with status {done.returncode}: {' '.join(map(str, command))}")
    return done.stdout


def require_files(python: Path, *listing: str) -> None:
    """The installed files are those that git lists, with none missing and no cache or result among them."""
    sources = call("git", *listing, "-z", PACKAGE, *SHIPPED, cwd=ROOT).split("\0")[:-1]
    wanted = {name if name.startswith(PACKAGE) else f"{PACKAGE}/shipped/{name}" for name in sources}
    script = "import importlib.metadata as m; print(*m.files('gasgrid-pypsa'), sep='\\n')"
    files = call(python, "-X", "utf8", "-c", script, cwd=python.parent).splitlines()
    found = {name for name in files if not name.startswith("..") and ".dist-info/" not in name}
    if found != wanted:
        sys.exit(
            f"Not installed: {sorted(wanted - found)}\nInstalled, but no source: {sorted(found - wanted)}"
        )


def check(folder: Path) -> None:
    scripts = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
    call(sys.executable, "-m", "venv", scripts.parent, cwd=folder)
    python = Path(str(shutil.which("python", path=scripts)))
    pip = (python, "-m", "pip", "--quiet", "--disable-pip-version-check")

    call(*pip, "wheel", "--no-deps", ROOT, cwd=folder)
    call(*pip, "install", "--no-compile", *folder.glob("*.whl"), cwd=folder)
    require_files(python, "ls-files", "--cached", "--others", "--exclude-standard")
    (empty := folder / "empty").mkdir()
    print(call(str(shutil.which("gasgrid", path=scripts)), "run", "--cores", "2", cwd=empty))
    if "The cheapest result" not in (empty / "results" / "report.html").read_text(encoding="utf-8"):
        sys.exit("The report gives no answer.")

    # The same files run the same, so the example is not run again.
    call(
        *pip, "install", "--no-compile", "--no-deps", "--force-reinstall", f"git+{ROOT.as_uri()}", cwd=folder
    )
    require_files(python, "ls-tree", "-r", "--name-only", "HEAD")
    print("The wheel runs the example, and git installs the same files.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="gasgrid install ") as temporary:
        check(Path(temporary))
