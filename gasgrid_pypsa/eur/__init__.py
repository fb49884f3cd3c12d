"""Gas physics for the sector-coupled networks of PyPSA-Eur."""

from pathlib import Path

# PyPSA-Eur puts the file's folder on Python's path, so it has a folder of its own.
HOOK_FILE = Path(__file__).parent / "ready" / "custom_extra_functionality.py"
