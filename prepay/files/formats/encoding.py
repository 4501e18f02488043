"""Finds a text file's encoding.

A byte-order mark settles it, and so does valid UTF-8. No file says which Windows code page it is
in, so there a note shows a word as it was read.
"""

import codecs
import io
import re
import warnings
from itertools import islice
from typing import TextIO

from prepay.files.formats.grid import Opener
from termstructure.errors import InputError, InputNote

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "cp949", "cp950", "gb18030"]
_WESTERN = re.compile(r"[\x00-\x7f\xa0À-ÿŠšŒœŽž€£¥§°µ²ªº«»©®\u2013\u2014\u2019]*")
_JAPANESE = re.compile(r"[\x00-\x7f※\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e\uffe5]*")
_FOREIGN_WORD = re.compile(r'[^\s,;|"]{0,20}[^\x00-\x7f][^\s,;|"]{0,20}')


def decoded(start: Opener, encoding: str) -> TextIO:
    """The file as text, with its line ends as they are."""
    return io.TextIOWrapper(start(), encoding, newline="")


def detect(name: str, start: Opener, stated: str | None, flags: str = "--") -> str:
    """An encoding in which the whole file can be read."""
    with start() as stream:
        opening = stream.read(4096)
    encoding = next((known for mark, known in _MARKS.items() if opening.startswith(mark)), None)
    if encoding is None and stated:
        encoding = _known(stated, flags)
    for known, zeros in (("utf-16-le", opening[1::2]), ("utf-16-be", opening[::2])):
        if encoding in (None, "utf-16") and opening[:2] not in _MARKS:
            encoding = known if zeros.count(0) > 0.7 * len(zeros) else encoding
    line = _first_fault(start, encoding or "utf-8")
    if line is None:
        return encoding or "utf-8"
    if encoding is None and b"\0" not in opening:
        sample = _foreign_lines(start)
        if (page := _code_page(sample)) and _first_fault(start, page) is None:
            word = "".join(_FOREIGN_WORD.findall(sample.decode(page, "replace"))[:1])
            warnings.warn(
                f'{name}: the text is read as {page}, which gives "{word}". If that is wrong, '
                f"use {flags}encoding.",
                InputNote,
                stacklevel=2,
            )
            return page
    raise InputError(
        f"{name}, line {line}: this is not {(encoding or 'utf-8').upper().removesuffix('-SIG')} "
        f"text. Save it as CSV UTF-8, or name its encoding with {flags}encoding."
    )


def _known(stated: str, flags: str) -> str:
    try:
        "a".encode(stated)
    except (LookupError, ValueError):
        raise InputError(
            f'{flags}encoding: "{stated}" is not known. Try utf-8, cp1252 or shift_jis.'
        ) from None
    name = codecs.lookup(stated).name
    return "cp932" if name == "shift_jis" else name  # as Windows extends it


def _first_fault(start: Opener, encoding: str) -> int | None:
    """The line of the first bytes that are not text in this encoding."""
    decoder, done = codecs.getincrementaldecoder(encoding)(), 0
    with start() as stream:
        try:
            while data := stream.read(1 << 20):
                decoder.decode(data)
                done += len(data)
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            stream.seek(0)
            left, line = done + getattr(error, "start", 0), 1
            while left > 0 and (data := stream.read(min(left, 1 << 20))):
                left, line = left - len(data), line + data.count(b"\n")
            return line
    return None


def _foreign_lines(start: Opener) -> bytes:
    with start() as stream:
        lines = iter(lambda: stream.readline(4096), b"")
        return b"".join(islice((line for line in lines if not line.isascii()), 200))


def _code_page(sample: bytes) -> str | None:
    """The likeliest code page, or None for UTF-8 that has been damaged."""
    as_utf8 = re.sub(r"[\x00-\x7f]", "", sample.decode("utf-8", "replace"))
    if 2 * as_utf8.count("\ufffd") <= len(as_utf8):
        return None
    # A tape has too few words for statistics, so the two usual cases are tried by their letters.
    western = sample.decode("cp1252", "replace")
    if _WESTERN.fullmatch(western) and not re.search(r"[^\x00-\x7f]{4}", western):
        return "cp1252"
    if _JAPANESE.fullmatch(sample.decode("cp932", "replace")):
        return "cp932"
    from charset_normalizer import from_bytes  # slow to import

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else None
