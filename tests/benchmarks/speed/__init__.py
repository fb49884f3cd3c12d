"""The speed targets, which `python -m tests.benchmarks.speed FOLDER` measures."""
