"""Users' names in figures and on the terminal."""


def plain(text: object) -> str:
    """Text with its escape codes and other unprintable characters spelt out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))
