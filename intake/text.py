"""When two pieces of text are the same name."""

import datetime
import re
import unicodedata
from decimal import Decimal
from functools import lru_cache

# Follows a fraction that a workbook or database stored as a number, whose point is a decimal point whatever the
# author's locale. It is invisible, and `clean` removes it with the other invisible characters.
STORED = "\u2060"

_INVISIBLE = re.compile(rf"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f{STORED}\u200b\ufeff\u00ad\u200e\u200f]")
# Kana, Chinese characters and Hangul. These scripts put no space before a word in Latin letters.
_EAST_ASIAN = "\u3041-\u30fa\u30fc-\u30ff\u3400-\u9fff\uac00-\ud7a3"
_WORD = re.compile(rf"[{_EAST_ASIAN}]+|[^\W_{_EAST_ASIAN}]+|[/%$€£¥₩#]")
_ACCENT = re.compile("[\u0300-\u036f]")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_NUMBER = re.compile(r"[-+($€£¥₩ ]*[.,]?\d[\d.,:'’ ]*(e[-+]?\d+)?[)%$€£¥₩ ]*", re.IGNORECASE)
_GUARDED = re.compile(r"'+[=+\-@\t\r]")

DASHES = ("-", "--", "–", "—")
# A message shows this many characters of a cell. Only the cell's start is cleaned for that, since it may be huge.
_SHOWN, _CLEANED = 60, 200


def clean(text: str) -> str:
    """The text without stray spaces and invisible characters, and with accents composed."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def cell_text(value: object) -> str:
    """The text for a value that a workbook or a database has stored with its type."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        # A whole number loses its `.0`, if it fits a 64-bit integer.
        return str(int(value)) if value.is_integer() and abs(value) < 1e18 else f"{value!r}{STORED}"
    if isinstance(value, Decimal):
        return str(int(value)) if value.is_finite() and value == int(value) else f"{value:f}{STORED}"
    if isinstance(value, datetime.timedelta):
        sign, (minutes, seconds) = "-" * (value.days < 0), divmod(abs(value.total_seconds()), 60)
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    if isinstance(value, list):
        return ";".join(cell_text(member) for member in value if member is not None)
    return value.hex() if isinstance(value, bytes) else str(value)


def unguarded(text: str) -> str:
    """The text without the apostrophe that keeps a spreadsheet from taking a CSV cell for a formula."""
    return text[1:] if _GUARDED.match(text) else text


def fold(text: str) -> str:
    """A form of the text that is equal for names that differ only in letter case, spacing or character width."""
    return clean(unicodedata.normalize("NFKC", text)).casefold()


def plain_letters(text: str) -> str:
    """The text without accents, which people leave out of headers at will."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _ACCENT.sub("", unicodedata.normalize("NFD", text))).replace("ı", "i")


def is_east_asian(text: str) -> bool:
    """Whether a text starts in Chinese, Japanese or Korean script."""
    return not text.isascii() and bool(re.match(f"[{_EAST_ASIAN}]", text))


def is_word(text: str) -> bool:
    """Whether a text is long enough to mean something: `w` could be anything, but `从` is a word."""
    return len(text) > 1 or is_east_asian(text)


def words(text: str) -> list[str]:
    """The folded words and signs of a text, without accents: `RunTime_min/pc` is run, time, min, /, pc."""
    return _WORD.findall(plain_letters(fold(_HUMP.sub(" ", text))))


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """A form of the text that is equal for headers that differ only in case, spacing and punctuation."""
    return "".join(words(text))


def loose(text: str) -> str:
    """A form of the text that is equal for names that are almost surely one mistyped, such as `P-01` and `p1`."""
    pieces = re.findall(r"\d+|[^\d\s_./-]+", re.sub(r"\.0+$", "", fold(text)))
    return "".join(f"<{piece.lstrip('0')}>" if piece[0].isdigit() else piece for piece in pieces) or text


def is_number(text: str) -> bool:
    """Whether a cell looks like a number, in any locale."""
    return bool(_NUMBER.fullmatch(clean(text)))


def shown(text: str) -> str:
    """The text made printable, and short enough for a message."""
    text = "".join(character if character.isprintable() else "?" for character in clean(text[:_CLEANED]))
    return text if len(text) <= _SHOWN else f"{text[: _SHOWN - 3]}..."
