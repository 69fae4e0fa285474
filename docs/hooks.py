"""What MkDocs adds to the pages: the notebooks, the commands' help, and equations that need no script to be shown."""

import html
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"


def on_files(files: Files, config: Any) -> Files:
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        text, resources = MarkdownExporter().from_filename(str(path), {"output_files_dir": path.stem})
        text = re.sub(r"\]\((\d[\w-]*)\.ipynb", r"](\1.md", text.replace("](../docs/", "](../"))
        for name, content in {f"{path.stem}.md": text, **resources["outputs"]}.items():
            files.append(File.generated(config, f"gallery/{name}", content=content))
    return files


def _commands() -> str:
    command = [sys.executable, "-m", "typer", "--app", "app", "nkbayes.cli", "utils", "docs", "--name", "nkbayes"]
    text = subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout
    return text[text.index("\n## ") :].replace("[default:", r"\[default:")


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In the repository a link to a notebook leads to its file, and here to its page."""
    markdown = re.sub(r"\.\./notebooks/([\w-]+)\.ipynb", r"gallery/\1.md", markdown)
    return re.sub("<!-- commands -->", lambda match: _commands(), markdown)


def on_page_content(content: str, **_: Any) -> str:
    def typeset(match: re.Match[str]) -> str:
        if match[1] == "span":
            return convert(html.unescape(match[2]))
        return f'<div class="equation">{convert(html.unescape(match[2]), display="block")}</div>'

    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', typeset, content, flags=re.DOTALL)
