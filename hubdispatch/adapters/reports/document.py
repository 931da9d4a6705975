"""One HTML file that holds its data, its style and its scripts, and can load nothing else."""

import base64
import hashlib
import html
import json
from pathlib import Path
from typing import Any

from hubdispatch.errors import InputError

STATIC = Path(__file__).parent / "static"
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title} · hubdispatch report</title>
<style>{style}</style>
</head>
<body>
<noscript>This report needs JavaScript.</noscript>
<script type="application/json" id="data">{data}</script>
<script>{script}</script>
</body>
</html>
"""


def write_document(path: Path, title: str, content: Any, *scripts: str) -> None:
    style = (STATIC / "style.css").read_text("utf-8")
    parts = ("elements.js", "charts.js", *scripts)
    script = "".join((STATIC / part).read_text("utf-8") for part in parts)
    data = json.dumps(content, separators=(",", ":"))
    page = _PAGE.format(
        policy=f"default-src 'none'; img-src data:; style-src {_hash(style)}; "
        f"script-src {_hash(script)}",
        title=html.escape(title),
        style=style,
        data=data.replace("<", "\\u003c"),  # so that no name can end the element
        script=script,
    )
    try:
        path.write_text(page, "utf-8", newline="\n")
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}); name another") from None


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
