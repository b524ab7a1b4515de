"""Tables and figures as LaTeX floats."""

import math
import re
import unicodedata
from collections.abc import Sequence

from ol2r_env.report.table import DIGIT_SPACE, Number, Table

PREAMBLE = "% Needs \\usepackage{amssymb,booktabs,graphicx}\n"
_ROWS, _COLUMNS = 36, 6  # What fits on a page.
_FLOATS = 24  # LaTeX can hold only so many back.
_GREEK = "αβγδεζηθικμνξπρστυφχψω"
_SYMBOLS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    **{letter: f"$\\{unicodedata.name(letter).split()[-1].lower()}$" for letter in _GREEK},
    "λ": r"$\lambda$",  # Unicode spells it lamda.
    **{letter: letter for letter in "ßøØæÆœŒłŁ–—…"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    DIGIT_SPACE: r"\hphantom{0}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": r"$-$",
    "†": r"$\dagger$",
    "▲": r"$\blacktriangle$",
    "▼": r"$\blacktriangledown$",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def escape(text: str) -> str:
    """Return text that prints as itself, and never stops the compiler."""
    return re.sub("-(?=-)", "-{}", "".join(map(_character, unicodedata.normalize("NFC", text))))


def document(floats: Sequence[str]) -> str:
    """Return the text of a file of floats."""
    pages = ["\n".join(floats[i : i + _FLOATS]) for i in range(0, len(floats), _FLOATS)]
    return PREAMBLE + "\\clearpage\n".join(pages)


def table_floats(table: Table, context: str, label: str) -> list[str]:
    """Return one float, or more if the rows overflow a page. Many columns are set in tiers."""
    count = len(table.header) - table.keys
    size = math.ceil(count / math.ceil(count / _COLUMNS))
    tiers = [
        [*range(table.keys), *range(start, min(start + size, len(table.header)))]
        for start in range(table.keys, len(table.header), size)
    ]
    per_float = max(1, _ROWS // len(tiers) // (3 if table.prose else 1))
    kind = "table*" if table.wide else "table"
    caption = " ".join([f"{context}. {table.caption}.", *table.notes])
    floats = []
    for part, start in enumerate(range(0, len(table.rows), per_float)):
        rows = table.aligned()[start : start + per_float]
        text = f"{context}, continued." if part else caption
        lines = [
            rf"\begin{{{kind}}}[tp]\centering\small",
            rf"\caption{{{escape(text)}}}",
            rf"\label{{tab:{label}{f':{part + 1}' if part else ''}}}\smallskip",
            "\\par\\medskip\n".join(_tabular(table, rows, columns) for columns in tiers),
            rf"\end{{{kind}}}",
        ]
        floats.append("\n".join(lines) + "\n")
    return floats


def figure_float(path: str, caption: str, label: str) -> str:
    """Return the float of a figure that spans both columns."""
    return (
        "\\begin{figure*}[tp]\\centering\n"
        f"\\includegraphics[width=\\linewidth]{{{path}}}\n"
        f"\\caption{{{escape(caption)}}}\n\\label{{fig:{label}}}\n\\end{{figure*}}\n"
    )


def _tabular(table: Table, rows: Sequence[Sequence[str | Number]], columns: list[int]) -> str:
    layout = ["l"] * table.keys + ["r"] * (len(columns) - table.keys)
    if table.prose:
        layout[-1] = r"p{.4\linewidth}"
    header, *body = (
        " & ".join(_cell(row[i]) for i in columns) + r" \\" for row in (table.header, *rows)
    )
    return "\n".join(
        [
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{''.join(layout)}}}\toprule",
            header + r" \midrule",
            *body,
            r"\bottomrule\end{tabular}}",
        ]
    )


def _cell(cell: str | Number) -> str:
    if isinstance(cell, str):
        return escape(cell)
    value, interval = (escape(text.replace("-", "−")) for text in (cell.value, cell.interval))
    text = rf"\textbf{{{value}}}" if cell.best else value
    if interval:
        text += f" {interval}"
    # Marks hang into the margin, so that the digits of a column stay in line.
    if cell.marks:
        text += rf"\rlap{{\textsuperscript{{{escape(cell.marks)}}}}}"
    return text


def _character(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if not character.isprintable():
        return " "
    if character.isascii():
        return character
    parts = unicodedata.normalize("NFD", character)
    letter, accent = parts[0], parts[1:]
    if letter.isascii() and letter.isalpha() and accent in _ACCENTS:
        return f"\\{_ACCENTS[accent]}{{{letter}}}"
    # XeLaTeX and LuaLaTeX take any character; pdfLaTeX stops at those that it does not know.
    return rf"\ifdefined\Umathchar {character}\else{{[U+{ord(character):04X}]}}\fi{{}}"
