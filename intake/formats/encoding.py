"""Decodes text files: Unicode by its marks, and a legacy code page only where the bytes leave little doubt."""

import codecs
import re
import unicodedata

from cellwright.intake.findings import Log, Place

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
    """The text in the one code page in which it looks natural. `row` has the first byte that is not UTF-8."""
    texts = {name: text for name in _LOOKS if (text := _attempt(data, name)) and _LOOKS[name](text[:_SAMPLE])}
    if len(texts) != 1:
        log.suggest({"reading": {"encoding": next(iter(texts), "cp1252")}})
        cure = "Save it as UTF-8, or set reading.encoding, such as cp1252, cp1251, cp949, cp932 or gbk."
        raise place.error("The file is not UTF-8, and its encoding is unclear.", cure, row)
    name, text = texts.popitem()
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text[:_SAMPLE])
    sample = f", as in {example[0]}" if example else ""
    note = f"The file is not UTF-8 and was read as {name}{sample}. If that is wrong, set reading.encoding."
    log.warn(place.file, note)
    return text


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


_LOOKS = {"cp1252": _looks_western, "cp949": _looks_korean}
