"""A MkDocs hook. Pages link to files outside docs/ as GitHub needs; the site gets its own copy of each such file."""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

DOCS = Path(__file__).resolve().parent
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def _uri(path: Path) -> str:
    """Notebooks are to download. Any other file is shown as a page."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    ending = "" if path.suffix in (".md", ".ipynb") else ".md"
    return f"repository/{path.relative_to(DOCS.parent).as_posix()}{ending}"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def relinked(page: Path) -> str:
        def relink(link: re.Match[str]) -> str:
            target = (page.parent / link[0]).resolve()
            if not target.is_file():
                return link[0]  # for MkDocs to report
            if files.get_file_from_path(_uri(target)) is None and not target.is_relative_to(DOCS):
                add(target)
            return Path(os.path.relpath(_uri(target), Path(_uri(page)).parent)).as_posix()

        return LINK.sub(relink, page.read_text(encoding="utf-8"))

    def add(path: Path) -> None:
        text = path.read_text(encoding="utf-8")
        # Listed before its own links are followed, since they may lead back to it.
        files.append(copy := File.generated(config, _uri(path), content=text, inclusion=InclusionLevel.NOT_IN_NAV))
        if path.suffix == ".md":
            copy.content_string = relinked(path)
        elif path.suffix != ".ipynb":
            copy.content_string = f"# `{path.name}`\n\n````{path.suffix[1:]}\n{text}\n````\n"

    for page in files.documentation_pages():
        page.content_string = relinked(DOCS / page.src_uri)
    return files
