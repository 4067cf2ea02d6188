"""Turning the outputs of `qlib.report.page` into the book's figures, tables and claims."""

import base64
import hashlib
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from qlib.report.claims import Claim


def lay_out(notebook: NotebookNode, path: Path) -> list[Claim]:
    """Write an executed notebook as a page, with its images beside it. Return its claims."""
    cells, claims = [], []
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell, what in zip(code, ("parameters", "setup"), strict=False):
        prompts = {"code_prompt_show": f"Show the {what}", "code_prompt_hide": f"Hide the {what}"}
        cell.metadata["mystnb"] = prompts
    for cell in notebook.cells:
        cells.append(cell)
        if cell.cell_type != "code":
            continue
        outputs, cell.outputs = cell.outputs, []
        for output in outputs:
            details = output.get("metadata", {}).get("qlib")
            if details is None:
                cell.outputs.append(output)
                continue
            if details.kind == "claim":
                claims.append(Claim(**details.claim))
            if details.kind != "caption":
                cells.append(nbformat.v4.new_markdown_cell(_markdown(output, details, path)))
    notebook.cells = cells
    nbformat.write(notebook, path)
    return claims


def _markdown(output: NotebookNode, details: NotebookNode, path: Path) -> str:
    match details.kind:
        case "figure":
            image = base64.b64decode(output.data["image/png"])
            unique = f"{path.parent.name}-{path.stem}-{hashlib.sha256(image).hexdigest()[:8]}"
            name = f"{details.get('name') or unique}.png"
            path.with_name(name).write_bytes(image)
            alt = " ".join(details.alt.replace('"', "'").split())
            return f'::::{{figure}} {name}\n:alt: "{alt}"\n\n{details.caption}\n::::'
        case "table":
            return f"::::{{table}} {' '.join(details.caption.split())}\n\n{details.body}\n::::"
        case "claim":
            claim = Claim(**details.claim)
            return (
                f"::::{{admonition}} {claim.where}: {claim.verdict}\n"
                f":class: claim {claim.style}\n:name: {claim.label}\n\n{claim.evidence}\n::::"
            )
        case "result":
            return f"```json\n{output.data['text/plain']}\n```"
    return str(output.data["text/markdown"])
