"""Bytes to text."""

import codecs
import re
from contextlib import suppress

from curvecast.schemas.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_JAPANESE = re.compile("[ぁ-ヿ]{2}|円|日付|日時|時刻|時間|価格|予測|受渡|年月日")
# Words of a header that come out right only in the code page that they were written in.
_TELLTALES = (("cp932", _JAPANESE), ("cp1253", re.compile("(?i)τιμή|ημερομηνία|ώρα|πρόβλεψη")))
_EUROPEAN = re.compile(r"€ ?/|\d\xa0-|Österreich|Dänemark|España|zł|Kč")
_CODE_PAGES = ("cp1252", "cp1250", "mac_roman", "cp850", "cp1251", "cp949")


def is_binary(data: bytes) -> bool:
    head = data[:4096]
    return head.startswith(b"%PDF") or (b"\x00" in head.rstrip(b"\x00") and _unicode(head) is None)


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as `encoding` or the likeliest code page.

    Digits and separators are the same in all code pages, so a wrong one can garble a column's name but no value.
    """
    marked = _unicode(data[:4096])
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeError:
        encoding = marked or encoding or _code_page(data)
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(f"{name}, line {line}: not valid {encoding}; name its encoding with --encoding") from None
    # UTF-8 that a program took for a Windows code page, and saved again.
    if not text.isascii() and re.search("[ÃÂÅÄ][^\x00-\x7f]|â‚¬", text[:65536]):
        with suppress(UnicodeError):
            text = text.encode("cp1252").decode("utf-8")
    return text.replace("\ufeff", "").rstrip("\x00\x1a")


def _unicode(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(data: bytes) -> str:
    head = data[:65536]
    for encoding, telltale in (*_TELLTALES, ("euc_jp", _JAPANESE), *((each, _EUROPEAN) for each in _CODE_PAGES)):
        text = head.decode(encoding, "replace")
        if telltale.search(text) and "\ufffd" not in text[:-1]:
            return encoding
    # Detection needs prose, and a table has a few words at most: try the code page of most European desks first.
    if "\ufffd" not in data.decode("cp1252", "replace"):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(data, cp_isolation=["cp932", "cp1250", "cp1251", "cp1253", "cp850", "mac_roman"]).best()
    return best.encoding if best else "latin-1"
