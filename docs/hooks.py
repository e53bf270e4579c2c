"""Hooks for MkDocs. A page may link to a file of the repository, which the site then holds too."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
SHARED = ("studies/**/*.*", "src/trialopt/study.schema.json")


def on_files(files, config):
    for path in (path for pattern in SHARED for path in ROOT.glob(pattern)):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    return re.sub(r"\]\(((?:\.\./)*)\.\./(studies|src)/", r"](\1\2/", markdown)
