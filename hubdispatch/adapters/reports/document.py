"""One HTML file that holds its data, its style and its scripts, and can load nothing else."""

import base64
import hashlib
import html
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hubdispatch.errors import InputError

STATIC = Path(__file__).parent / "static"
_SHARED_SCRIPTS = ("elements.js", "plot.js", "charts.js", "cards.js")
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title} · hubdispatch report</title>
<style>{library_style}</style>
<style>{style}</style>
</head>
<body>
<noscript>This report needs JavaScript.</noscript>
<header></header>
<main></main>
<footer class="note">Written by hubdispatch {version}.</footer>
<script type="application/json" id="data">{data}</script>
<!-- The next script and the first style are uPlot's, under this licence:

{licence}-->
<script>{library}</script>
<script>{script}</script>
</body>
</html>
"""


def write_document(path: Path, title: str, content: Any, *scripts: str) -> None:
    style, script = _read("style.css"), _read(*_SHARED_SCRIPTS, *scripts)
    library_style, library = _read("uplot/uPlot.min.css"), _read("uplot/uPlot.iife.min.js")
    data = json.dumps(content, separators=(",", ":"))
    page = _PAGE.format(
        policy=f"default-src 'none'; img-src data:; "
        f"style-src {_hash(library_style)} {_hash(style)}; "
        f"script-src {_hash(library)} {_hash(script)}",
        title=html.escape(title),
        version=version("hubdispatch"),
        licence=_read("uplot/LICENSE"),
        library_style=library_style,
        library=library,
        style=style,
        data=data.replace("<", "\\u003c"),  # so that no name can end the element
        script=script,
    )
    try:
        path.write_text(page, "utf-8", newline="\n")
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}); name another") from None


def _read(*names: str) -> str:
    return "".join((STATIC / name).read_text("utf-8") for name in names)


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
