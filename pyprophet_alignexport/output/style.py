"""What all plots share, whatever draws them: colours, and names that are short enough for a label."""

import re
from collections.abc import Sequence

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
RED = "#d55e00"
SKY = "#56b4e9"
PINK = "#cc79a7"
WINE = "#882255"  # From Paul Tol's.
BLACK = "#1c1c1c"
GREY = "#8a8a8a"
PALE = "#c4c4c4"
COLOURS = (BLUE, ORANGE, GREEN, RED, SKY, PINK, BLACK, WINE)


def shortened(name: str, width: int) -> str:
    """Return `name` on one line, and cut in the middle if it has more than `width` letters."""
    name = " ".join(name.split())
    return name if len(name) <= width else name[: width // 2 - 1] + "…" + name[-(width // 2) :]


def telling_parts(names: Sequence[str], width: int) -> list[str]:
    """If any name is longer than `width`, drop the words that all names start or end with.

    Runs' names often differ only in the middle, which is the part that `shortened` would cut.
    """
    if len(set(names)) < 2 or max(map(len, names)) <= width:
        return list(names)
    words = [re.split(r"(?<=[-_ ./])", name) for name in names]
    fewest = min(map(len, words)) - 1  # Each name keeps a word.
    start = _words_in_common(words, fewest)
    end = _words_in_common([each[::-1] for each in words], fewest - start)
    return ["".join(each[start : len(each) - end]).rstrip("-_ ./") for each in words]


def _words_in_common(words: Sequence[Sequence[str]], most: int) -> int:
    return next((i for i in range(most) if len({each[i] for each in words}) > 1), most)
