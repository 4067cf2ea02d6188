"""No claim leaves the scorecard, or changes its verdict, unnoticed."""

import json
from pathlib import Path

import yaml


def test_the_verdicts_are_those_on_record(html):
    claims, found = json.loads((html / "scorecard.json").read_bytes()), {}
    for claim in claims:
        found.setdefault(claim["paper"], {})[claim["key"]] = claim["verdict"]
    assert sum(map(len, found.values())) == len(claims)
    assert found == yaml.safe_load(Path(__file__).with_name("verdicts.yml").read_bytes())
