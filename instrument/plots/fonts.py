"""Names in scripts that Matplotlib's own font lacks, such as Chinese."""

import contextlib
import warnings
from collections.abc import Iterator

from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager, get_font
from matplotlib.text import Text

_OWN_FONT = "DejaVu Sans"
# Those that Windows, macOS and Linux usually have.
_FALLBACKS = (
    "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Segoe UI Symbol",
    "Hiragino Sans GB", "Arial Unicode MS", "Noto Sans CJK JP", "Noto Sans CJK SC",
    "WenQuanYi Zen Hei", "Droid Sans Fallback",
)  # fmt: skip


@contextlib.contextmanager
def any_script(figure: Figure) -> Iterator[None]:
    """While drawing, borrow missing letters from the system's fonts. The rest become boxes."""
    font = get_font(fontManager.findfont(_OWN_FONT))
    foreign = [
        text
        for text in figure.findobj(Text)
        if not all(one.isascii() or font.get_char_index(ord(one)) for one in text.get_text())
    ]
    if not foreign:  # which leaves the warning filters alone: all threads share them
        yield
        return
    installed = set(fontManager.get_font_names())
    for text in foreign:
        text.set_fontfamily([_OWN_FONT, *(name for name in _FALLBACKS if name in installed)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield
