"""Which spellings of a command line mean the same.

PyProphet's own options mix dashes and underscores, so nobody can be expected to remember which is which.
"""

from typing import Any

HELP = ["-h", "--help"]
_SYNONYMS = {"helphelp": "help"}  # PyProphet's way to see all options.


def normalised(word: str) -> str:
    """Return the one spelling of an option, a command or a choice: lower case, with underscores inside."""
    name = word.lstrip("-")
    dashes = word[: len(word) - len(name)]
    name = name.replace("-", "_").lower()
    return dashes + _SYNONYMS.get(name, name)


def begins_2x_form(word: str) -> bool:
    """Tell whether `word`, the first after ``export``, shows that no subcommand follows."""
    return word.startswith("--") and normalised(word) not in HELP


def one_input_each(words: list[str]) -> list[str]:
    """Return a command line in which ``--in a b``, as a shell makes of ``--in *.osw``, is ``--in a --in b``."""
    result: list[str] = []
    follows_input = False
    for word in words:
        if word.startswith("-"):
            follows_input = normalised(word.partition("=")[0]) == "--in"
        elif follows_input and normalised(result[-1]) != "--in":
            result.append("--in")
        result.append(word)
    return result


CONTEXT_SETTINGS: dict[str, Any] = {"token_normalize_func": normalised, "help_option_names": HELP}
