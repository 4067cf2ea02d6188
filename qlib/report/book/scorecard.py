"""The scorecard, assembled from the claims that the executed notebooks made."""

from collections import Counter
from collections.abc import Sequence

from qlib.report import text
from qlib.report.claims import Claim, Verdict


def summary(claims: Sequence[Claim]) -> str:
    """A table that counts each paper's verdicts."""
    counts = Counter((claim.paper, claim.verdict) for claim in claims)
    rows = [[paper, *(counts[paper, verdict] for verdict in Verdict)] for paper in _papers(claims)]
    return text.table(["Paper", *(verdict.capitalize() for verdict in Verdict)], rows)


def details(claims: Sequence[Claim]) -> str:
    """A section for each paper, in which each row links to its evidence."""
    sections = []
    for paper in _papers(claims):
        rows = [
            [f"[{c.where}](#{c.label})", c.printed, c.computed, f"[{c.verdict}]{{.{c.style}}}"]
            for c in claims
            if c.paper == paper
        ]
        table = text.table(["Where", "Printed", "Computed", "Verdict"], rows)
        sections.append(f"## {paper}\n\n::::{{table}}\n:class: scorecard\n\n{table}\n::::")
    return "\n\n".join(sections)


def _papers(claims: Sequence[Claim]) -> list[str]:
    return list(dict.fromkeys(claim.paper for claim in claims))
