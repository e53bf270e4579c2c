"""The remedy for each slip that makes TOML invalid."""

from __future__ import annotations

import re

DOTTED_NAME = 'A name with a dot needs quotes: write "{name}".'
_NEARBY = 200  # characters on each side of the error; a line of draws can hold millions
_NUMBER = r"[-+]?\d[\d.]*"
_END = r"\s*(?:[,}\]]|$)"
_BARE_NAME = re.compile(r'\s*(?:[A-Za-z0-9_-]*|"_*")\s*')
_DECIMAL_NAME = re.compile(r"[\w-]*\d\.\d[\w-]*")
# A table's header, or what stands before an equals sign.
_KEY = re.compile(r"^\s*\[+([^\[\]=,]*)\]+\s*$|(?:^|[{,])([^{}\[\],=]*)(?==)")

# By the start of the parser's own message.
_BY_PROBLEM = {
    "Cannot declare": (
        "This table is given twice. Merge the two, or rename one; each constraint starts with "
        "[[constraints]]."
    ),
    "Cannot overwrite|Duplicate": "This key is given twice. Keep one.",
    "Cannot mutate|Cannot redefine": "This table was given above. Put all its keys in one place.",
    "Unescaped|Invalid hex|Escaped character": (
        "Between double quotes a backslash starts an escape. Use single quotes, or forward slashes."
    ),
}
# By the value in which the parser stopped. The first that fits wins.
_BY_VALUE = {
    r"$|[,}]": "The value is missing. Give one, or remove the key.",
    r"=": "Write a single equals sign.",
    r"-?\d+(?:\.\d+)*,\d|-?\d+[ \"’.]\d{3}[ .,]\d|-?\d+(?: \d{3}\b|\"_|’\d)": (
        "Write numbers with a decimal point, and without thousands separators."
    ),
    rf"{_NUMBER}\s*:\s*\d": (
        "Write a ratio as one number, such as 2 for 2:1, and a range as {{ low = ..., high = ... }}."
    ),
    rf"{_NUMBER}\s*/\s*\d": "Write a fraction as a decimal number, such as 0.3333 for 1/3.",
    rf"{_NUMBER}\s*(?:-|–|\.\.|to)\s*-?\d": "Write a range as {{ low = ..., high = ... }}.",
    rf"{_NUMBER}\s*[*^+×x]+\s*-?\d|-?(?:log|exp|sqrt)\(": (
        "Nothing is calculated here. Write the result, such as 0.25 or 1e6."
    ),
    rf"-?\d+\.{_END}": "Write a digit after the decimal point, or leave the point out.",
    rf"-?0\d[\d.]*{_END}": "Write the number without leading zeros.",
    r"(?:c|list)?\(": "Write a list as [1, 2], and values by name as {{ subgroup = 1, complement = 2 }}.",
    rf"(?:NA|NULL|None|null){_END}": "There is no empty value. Give one, or remove the key.",
    rf"(?:[Yy]es|YES|[Nn]o|NO){_END}": "Write true or false.",
    r'(?:"_*"|[\w.+-]+)\s*(?://|;)': "Write one key to a line, and start a comment with #.",
    r'(?:"_*"|[\w.+-]+)\s+[\w-]+\s*=': "Write one key to a line, or put commas between keys in braces.",
    r'"_*$': "The closing quote is missing. Add it on the same line.",
    r'"_*"\s*[^\s,}\]]': 'Text goes on after its closing quote. Put text that holds " in single quotes.',
    rf"[$€£]\s*\d|{_NUMBER}\s*(?![eE][-+]?\d)(?:[^\W\d_]|[$€£])": (
        "Write a number without its unit, and a name in quotes."
    ),
    rf"(?!(?:true|false){_END})(?P<word>(?:[^\W\d]|[~/\\]|\.\.?[/\\])[^,}}]*)": (
        'Text needs quotes: write "{word}".'
    ),
}
# By the whole line.
_BY_LINE = {
    r"^\s*```": "Remove the lines of backticks, which came with the copied text.",
    r"^\s*(?://|;|%|--|/\*)": "Start a comment with #.",
    r'(?:^|[{,])\s*(?:[\w.-]+|"_*")\s*(?::|<-)': "Write an equals sign between a key and its value.",
    r",\s*}": "Remove the comma before the closing brace.",
    r"^\s*\[+[^\]=,]*$|^\s*\[\[[^\]]*\]\s*$": "Close the table's name with as many ] as it has [.",
    r"^\s*\[+[^\]=,]*\]+\s*[^\s,\]]": "A table's name stands alone on its line. Move the rest to the next.",
}


def remedy(problem: str, before: str, after: str) -> str:
    """Advice from the parser's message, and the line before and after the place where it stopped.

    In the line, comments are blank and each string is underscores between double quotes.
    """
    whole = before + after
    before, after = before[-_NEARBY:], after[:_NEARBY]
    line = before + after
    keys = [header or key for header, key in _KEY.findall(line)]
    for key in keys:
        if name := _DECIMAL_NAME.search(key):
            return DOTTED_NAME.format(name=name[0])
    for pattern, advice in _BY_PROBLEM.items():
        if re.match(pattern, problem):
            return advice
    for pattern, advice in _BY_LINE.items():
        if re.search(pattern, line):
            return advice
    if problem.startswith("Unclosed array"):
        return "Put commas between the entries of a list, and close it with ]."
    if whole.count("{") > whole.count("}") and not after.strip():
        return "A table in braces must close on the same line. Join its lines, or give it a [header]."
    if advice := value_remedy(before, after):
        return advice
    for name in (name for key in keys for name in key.split(".")):
        if not _BARE_NAME.fullmatch(name) and '"' not in name:
            return f'A name with spaces, accents or signs needs quotes: write "{name.strip()}".'
    if after.strip() == ",":
        return "Remove the comma at the end of the line."
    if problem.startswith("Invalid value") and "=" not in line:
        return "Put the text in a list in quotes, and close the list with ]."
    return "Write key = value, with text in straight quotes, and start a comment with #."


def value_remedy(before: str, after: str) -> str:
    """Advice on the value after the last equals sign, if that is where the parser stopped."""
    _, equals, start = before.rpartition("=")
    value = (start + after).strip()
    if not equals:
        return ""
    if value.startswith("["):
        value = after.strip()
    for pattern, advice in _BY_VALUE.items():
        if match := re.match(pattern, value):
            word = match.groupdict().get("word", "")
            return advice.format(word=word.strip().replace("\\", "/"))
    return ""
