"""Each module measures one thing beside a baseline, in one run: `python -m benchmarks.NAME`."""
