"""A self-contained HTML page. Every text that goes in is escaped."""

import base64
import io
from collections.abc import Collection, Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2330; max-width: 1180px; margin: 2em auto;
       padding: 0 1em; background: white }
h2 { margin-top: 2em; border-bottom: 1px solid #ccd2dc }
figure { margin: 1.5em 0 } img { max-width: 100% } figcaption { color: #566074; font-size: 0.9em }
.table { overflow-x: auto; margin: 1em 0 } table { border-collapse: collapse; font-size: 0.9em }
th, td { padding: 0.25em 0.8em; text-align: right; border-bottom: 1px solid #e3e7ee }
td { white-space: nowrap }
th:first-child, td:first-child, .words { text-align: left }
.approval { background: #e8f6ec; border-left: 4px solid #23914b; padding: 0.6em 1em }
.warning { background: #fff1e0; border-left: 4px solid #d9730d; padding: 0.6em 1em }
"""


def percent(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{100 * value:{',.0f' if abs(value) >= 1 else '.3g'}} %"


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:z.4g}"


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


class Page:
    def __init__(self, title: str) -> None:
        self._html = [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>",
        ]

    def heading(self, text: str) -> None:
        self._html.append(f"<h2>{escape(text)}</h2>")

    def subheading(self, text: str) -> None:
        self._html.append(f"<h3>{escape(text)}</h3>")

    def text(self, text: str) -> None:
        self._html.append(f"<p>{escape(text)}</p>")

    def approval(self, text: str) -> None:
        self._html.append(f'<p class="approval">{escape(text)}</p>')

    def warning(self, text: str) -> None:
        self._html.append(f'<p class="warning">{escape(text)}</p>')

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[object]], words: Collection[int] = ()
    ) -> None:
        """The first column and those in `words` are set flush left."""

        def line(tag: str, cells: Sequence[object]) -> str:
            starts = [f'{tag} class="words"' if i in words else tag for i in range(len(cells))]
            pairs = zip(starts, cells, strict=True)
            return "".join(f"<{start}>{escape(str(cell))}</{tag}>" for start, cell in pairs)

        lines = [line("th", header), *(line("td", row) for row in rows)]
        self._html.append(
            f'<div class="table"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'
        )

    def image(self, content: Figure | bytes, caption: str) -> None:
        """A figure, or the bytes of a GIF."""
        kind, data = ("gif", content) if isinstance(content, bytes) else ("png", png(content))
        source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
        self._html.append(
            f'<figure><img alt="{escape(caption)}" '
            f'src="{source}"><figcaption>{escape(caption)}</figcaption></figure>'
        )

    def html(self) -> str:
        return "\n".join([*self._html, "</html>\n"])
