"""Write the tables of keys in these pages from the descriptions of the fields: `python docs/keys.py`."""

import re
from pathlib import Path

import trialopt.study.study  # noqa: F401  (it loads every model)
from trialopt.basics.objects import Model

TABLE = re.compile(r"(<!-- keys: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
WITH_INHERITED = ("Scenario", "Utility")  # their parents have no table of their own


def models(kind=Model):
    for child in kind.__subclasses__():
        yield child
        yield from models(child)


def row(key, field):
    default = field.default
    shown = f"`{default}`" if isinstance(default, str) else str(default).lower().removesuffix(".0")
    note = f" ({shown})" if isinstance(default, str | int | float) else ""
    return f"| `{key}`{note} | {' '.join(field.description.split())} |"


def table(names):
    """Of the keys that these classes declare. Where two declare one key, the later one speaks."""
    by_name, fields = {model.__name__: model for model in models()}, {}
    for name in names:
        model = by_name[name]
        own = model.model_fields if name in WITH_INHERITED else model.__annotations__
        fields |= {
            key: field for key, field in model.model_fields.items() if key in own and not field.exclude
        }
    return "\n".join(["", "| Key | Meaning |", "|---|---|", *map(row, fields, fields.values()), "", ""])


def refreshed(text):
    return TABLE.sub(lambda found: found[1] + table(found[2].split()) + found[3], text)


if __name__ == "__main__":
    for page in Path(__file__).parent.rglob("*.md"):
        page.write_text(refreshed(page.read_text(encoding="utf-8")), encoding="utf-8")
