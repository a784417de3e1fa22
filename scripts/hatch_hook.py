"""Stops `pip install` on an unsupported Python, before pip compiles QuickFIX.

`requires-python` cannot exclude free-threaded builds or other implementations of Python.
"""

import runpy
from pathlib import Path
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface


class CheckPython(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        runpy.run_path(str(Path(self.root, "scripts", "check_python.py")))
