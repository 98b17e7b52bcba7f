"""Keeps the tests out of the user's own folders."""

import os
from pathlib import Path

# Compiled tools and benches take minutes to make, so they are kept between runs, but inside the checkout.
CACHE = Path(__file__).resolve().parent.parent / ".cache"

os.environ["DMCHAIN_CACHE_DIR"] = str(CACHE / "dmchain")
os.environ["YOWASP_CACHE_DIR"] = str(CACHE / "yowasp")
os.environ["CCACHE_DISABLE"] = "1"
