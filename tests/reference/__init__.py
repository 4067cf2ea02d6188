"""Answers computed without qlib. Each file's header says how."""

import json
from pathlib import Path


def load(name):
    return json.loads(Path(__file__).with_name(f"{name}.json").read_bytes())
