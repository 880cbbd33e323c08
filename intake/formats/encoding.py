"""Decodes text files: Unicode by its marks, and a legacy code page only where the bytes leave little doubt."""

import codecs
import re
import unicodedata

from cellwright.intake.findings import Log, Place
from cellwright.intake.text import shown
from cellwright.intake.vocabulary import common_letters, is_any_name

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FOREIGN = re.compile(r"[^\x00-\x7f]+")
_ACCENTED = re.compile(r"[À-ÖØ-öø-ÿŠšŒœŽžŸ]{1,3}")
_SIGNS = re.compile(r"[\xa0€£¥°µ²³±×Øø§©®™–—‘’“”„«»·…½¼¾ºª]{1,2}")
# Doubled first consonants, the vowels of 얘, 왜 and 웨, and last consonants but for the seven common ones.
_RARE_LETTERS = {*"\u1101\u1104\u1108\u110a\u110d\u1164\u116b\u1170", *map(chr, range(0x11A8, 0x11C3))} - {
    *"\u11a8\u11ab\u11af\u11b7\u11b8\u11ba\u11bc"
}
# The characters by which a code page is judged, and the bytes by which UTF-16 without a mark is.
_SAMPLE, _UTF16_SAMPLE = 1_000_000, 200
# Headers are sought among this many characters.
_HEADER_SAMPLE = 2000
# The share of common characters that a text needs, and by which it must lead the same bytes in another code page.
_COMMON_SHARE, _LEAD = 0.6, 0.3
_LANGUAGES = {"cp949": "ko", "gbk": "zh", "cp932": "ja"}
_CODE_PAGES = ("cp1252", "cp1254", *_LANGUAGES, "big5", "cp1250", "cp1251")


def as_utf8(place: Place, data: bytes, encoding: str | None, log: Log) -> bytes:
    """A file's bytes in UTF-8, with plain line ends. `encoding` applies to a file that is not Unicode."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    if marked or not data.isascii():
        data = _decode(place, data, marked, encoding, log).encode(errors="replace")
    if b"\0" in data:
        if data.endswith(b"\0"):
            raise place.unsettled("The file ends in empty bytes, so it looks half written.")
        raise place.error("The file is not text.", "Save it as CSV, Excel or Parquet.")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").removesuffix(b"\x1a") if b"\r" in data else data


def _unmarked_utf16(data: bytes) -> str | None:
    """In Latin text every other byte of UTF-16 is zero: over half of those on one side, and few on the other."""
    start = data[:_UTF16_SAMPLE]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(place: Place, data: bytes, marked: str | None, encoding: str | None, log: Log) -> str:
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        cut_short = error.end >= len(error.object) and (marked or not data[: error.start].isascii())
        row = data.count(b"\n", 0, error.start) + 1
    if cut_short and not encoding:
        raise place.unsettled("The file ends in the middle of a character.")
    if not marked and encoding and (text := _attempt(data, encoding)) is not None:
        return text
    if marked or encoding:
        raise place.error(f"The encoding is not {marked or encoding} throughout.", "Save the file as UTF-8.", row)
    return _guess_code_page(place, data, row, log)


def _guess_code_page(place: Place, data: bytes, row: int, log: Log) -> str:
    """The text in the one code page in which it reads naturally. `row` has the first byte that is not UTF-8."""
    texts = {name: text for name in _CODE_PAGES if (text := _attempt(data, name))}
    samples = {name: text[:_SAMPLE] for name, text in texts.items()}
    name = _with_most_headers(samples) or _most_natural(samples)
    if name is None:
        readings = {_example(sample): name for name, sample in reversed(samples.items())}
        log.ask_reading(place, "encoding", reversed(readings.values()))
        seen = ", ".join(f"{example} in {name}" for example, name in reversed(readings.items()))
        cure = "Save it as UTF-8, or set reading.encoding to its code page."
        raise place.error(
            f"The file is not UTF-8, and its encoding is unclear: it reads {seen or 'as nothing'}.", cure, row
        )
    note = f"The file is not UTF-8 and was read as {name}, as in {_example(samples[name])}."
    log.warn_of(place, f"{note} If that is wrong, set reading.encoding.")
    return texts[name]


def _example(text: str) -> str:
    found = re.search(r"\w{0,20}[^\x00-\x7f]+\w{0,20}", text)
    return shown(found[0] if found else text)


def _with_most_headers(samples: dict[str, str]) -> str | None:
    """The code page in which the most cells beyond ASCII are known headers, if one leads."""
    counts = {}
    for name, sample in samples.items():
        cells = set(re.split(r'[,;|\t\r\n"]', sample[:_HEADER_SAMPLE]))
        # Signs do not count in a header, so one that is garbled into signs must not pass.
        counts[name] = sum(is_any_name(cell) for cell in cells if any(c.isalpha() for c in cell if not c.isascii()))
    best = [name for name, count in counts.items() if count == max(counts.values()) > 0]
    return best[0] if len(best) == 1 else None


def _most_natural(samples: dict[str, str]) -> str | None:
    """The code page whose text looks most like a language, if it clearly leads."""
    scores = {name: _common_share(samples[name], code) for name, code in _LANGUAGES.items() if name in samples}
    if "cp949" in scores and _looks_korean(samples["cp949"]):
        scores["cp949"] = max(scores["cp949"], _COMMON_SHARE)
    if "cp1252" in samples and _looks_western(samples["cp1252"]):
        # In Western text these are Icelandic letters; in Turkish they are ı, ş and ğ.
        turkish = "cp1254" in samples and re.search("[ýþðÝÞÐ]", samples["cp1252"])
        scores["cp1254" if turkish else "cp1252"] = 1 + _LEAD
    first, second = [*sorted(scores.values(), reverse=True), 0, 0][:2]
    return max(scores, key=scores.__getitem__) if first >= _COMMON_SHARE and first - second >= _LEAD else None


def _common_share(text: str, language: str) -> float:
    """The share of a text's distinct letters beyond ASCII that are common in this language, as all kana are."""
    letters, common = {c for c in set(text) if c.isalpha() and not c.isascii()}, common_letters(language)
    return sum(c in common or (language == "ja" and "ぁ" <= c <= "ー") for c in letters) / max(len(letters), 1)


def _attempt(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def _looks_western(text: str) -> bool:
    """Accents stand in ones and twos among plain letters; another script read as cp1252 gives long runs of them."""
    for run in _FOREIGN.finditer(text):
        beside = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        in_word = any(map(str.isalpha, beside)) or len(run[0]) == 1
        if not (_SIGNS.fullmatch(run[0]) or (_ACCENTED.fullmatch(run[0].strip("\xa0’")) and in_word)):
            return False
    return True


def _looks_korean(text: str) -> bool:
    """Under a third of the syllables are rare, and all characters lie in cp949's rows of signs and everyday Hangul.

    Other scripts read as cp949 give Hanja and rare syllables.
    """
    codes = [character.encode("cp949") for character in set(text) if not character.isascii()]
    syllables = [unicodedata.normalize("NFD", character) for character in set(text) if "가" <= character <= "힣"]
    rare = sum(not _RARE_LETTERS.isdisjoint(letters) for letters in syllables)
    return rare * 3 < len(syllables) and all(0xA1 <= code[0] <= 0xC8 and code[1] >= 0xA1 for code in codes)
