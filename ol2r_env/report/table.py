"""A table of text, for the terminal, LaTeX and the report."""

from dataclasses import dataclass

_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "\n": " ",
        "±": r"$\pm$",
        "▲": r"$\blacktriangle$",
        "▼": r"$\blacktriangledown$",
    }
)
LATEX_PREAMBLE = "% Needs \\usepackage{amssymb,booktabs,graphicx}\n"


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = [
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
            for row in (self.header, ["-" * width for width in widths], *self.rows)
        ]
        return "\n".join([self.caption, *lines])

    def latex(self, context: str) -> str:
        header, *rows = (
            " & ".join(cell.translate(_LATEX) for cell in row) + r" \\"
            for row in (self.header, *self.rows)
        )
        lines = [
            r"\begin{table}[htbp]\centering",
            rf"\caption{{{f'{context}. {self.caption}'.translate(_LATEX)}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{'l' * len(self.header)}}}\toprule",
            header + r" \midrule",
            *rows,
            r"\bottomrule\end{tabular}}\end{table}",
        ]
        return "\n".join(lines) + "\n"
