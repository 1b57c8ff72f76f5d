"""Figures as people read them."""


def amount(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB"):
        if size < 1024:
            break
        size /= 1024
    return f"{size:.{max(3, len(str(round(size))))}g} {unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(part: int, whole: int) -> str:
    return "<1%" if 0 < 100 * part < whole else f"{100 * part // whole}%"
