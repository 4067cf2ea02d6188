"""Running one notebook through papermill, safely beside others."""

import os
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.manager import AsyncKernelManager
from nbformat import NotebookNode


def execute(
    source: Path, target: Path | None = None, parameters: Mapping[str, Any] | None = None
) -> NotebookNode:
    """Run a notebook in a fresh kernel of this Python, and return it with its outputs."""
    with tempfile.TemporaryDirectory(prefix="qlib") as sockets:

        class Manager(AsyncKernelManager):
            def __init__(self, **options: Any) -> None:
                # Kernels that start together can pick the same TCP port; files cannot clash.
                if os.name == "posix":
                    options |= {"transport": "ipc", "ip": f"{sockets}/k"}
                super().__init__(**options)

            def format_kernel_cmd(self, extra_arguments: list[str] | None = None) -> list[str]:
                # The user's "python3" kernel may belong to an environment without qlib.
                launch = [sys.executable, "-m", "ipykernel_launcher", "-f", self.connection_file]
                return launch + (extra_arguments or [])

        return papermill.execute_notebook(
            str(source),
            target and str(target),
            dict(parameters or {}),
            kernel_name="python3",
            kernel_manager_class=Manager,
            progress_bar=False,
            request_save_on_cell_execute=False,
            start_timeout=300,
        )
