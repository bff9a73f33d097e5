"""What a column's label says: its name, its unit, and what a depth or a time is measured from."""

import re
from functools import lru_cache

from gpuinv.io import units

WELL = ("well", "wellname", "wellbore", "uwi")
# Columns of names, though the names may look like numbers.
TEXT = {*WELL, "name", "horizon", "horizonname", "surface", "event", "reflector", "top", "marker"}
TEXT |= {"formation", "target", "zone"}


def _words(**kinds: str) -> dict[str, str]:
    return {word: kind for kind, words in kinds.items() for word in words.split()}


_VOCABULARY = {
    "depth": _words(
        head="depth dept z top elevation",
        md="md measured ahd",
        tvd="tvd truevertical",
        sea="ss msl bmsl subsea sealevel srd",
        rig="kb rkb bkb rt brt df bdf",
        unit="m metres meters ft feet usft ftus km",
        filler="below from in",
    ),
    "time": _words(
        head="time t z",
        twt="twt twtt twoway 2way",
        owt="owt owtt oneway 1way",
        unit="s sec seconds ms msec milliseconds",
        filler="travel below from in srd msl",
    ),
}
_MEANINGS = {
    frozenset(kinds.split("+")): meaning
    for meaning, forms in {
        "md": "md md+rig",
        "tvd": "tvd tvd+rig",
        "tvdss": "sea tvd+sea",
        "depth": "rig",
        "twt": "twt",
        "owt": "owt",
    }.items()
    for kinds in forms.split()
}
_USUAL = re.compile(
    r"md|tvd(ss)?|depth?|[xyzt]|time|[to]wt|inc\w*|azi\w*|in?line|(x|cross)line|cdp|v[ps]|dt\w?"
    r"|rhob?|amp\w*|(east|north)ing"
)


def key(name: str) -> str:
    """A column name reduced to lower-case letters and digits, for matching."""
    return re.sub(r"[\W_]", "", name.lower())


def split_label(label: str) -> tuple[str, str]:
    """A column label's name and unit. An S is for shear or south, except after a time.

    >>> split_label("DT (us/ft)"), split_label("vp_m_s"), split_label("Vel_S")
    (('DT', 'us/ft'), ('vp', 'm/s'), ('Vel_S', ''))
    """
    label = " ".join(label.split())
    if bracketed := re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]*)[)\]]", label):
        name, unit = bracketed[1].rstrip("_,"), bracketed[2].strip()
        wave = re.fullmatch(r"(?i)[ps](.?wave)?|shear", unit) and re.match("(?i)v|dt|slow", name)
        return (label, "") if wave else (name, unit)
    for gap in re.finditer(r"[_ .:]|, ?", label):
        name, unit = label[: gap.start()], label[gap.end() :].strip().replace("_", "/")
        timed = unit.lower() != "s" or re.search(r"time|wt|^[tz]$", key(name))
        if name and units.is_unit(unit) and timed:
            return name, unit
    return label, ""


@lru_cache(1024)
def _spell(text: str, subject: str) -> tuple[str, ...] | None:
    """The text as a run of that subject's words, if it is one."""
    if not text or len(text) > 60:
        return None if text else ()
    for word in sorted(_VOCABULARY[subject], key=len, reverse=True):
        if text.startswith(word) and (rest := _spell(text[len(word) :], subject)) is not None:
            return word, *rest
    return None


def interpret(name: str, unit: str) -> tuple[str, str]:
    """The key that a column is found by, and its unit less any datum.

    >>> interpret("Depth", "ft TVDSS"), interpret("Time", "OWT"), interpret("MD_ftKB", "")
    (('tvdss', 'ft'), ('owt', ''), ('md', 'ft'))
    """
    plain = unit if units.is_unit(unit) else ""
    for subject, kind_of in _VOCABULARY.items():
        words = _spell(key(name + ("" if plain else unit)), subject) or ()
        kinds = frozenset(kind_of[word] for word in words)
        own = {word for word in words if kind_of[word] == "unit"} | {plain} - {""}
        meaning = _MEANINGS.get(kinds - {"head", "unit", "filler"})
        if "elevation" in words:  # but that of the kelly bushing is no depth
            meaning = "elevation" if (words[0], meaning) == ("elevation", "tvdss") else None
        if meaning and len(own) < 2 and kinds - {"sea", "rig", "unit", "filler"}:
            return meaning, "".join(own)
    return key(name), unit


def is_unit(cell: str) -> bool:
    """Whether the cell of a header is a unit, bare or with a datum as in "ftKB"."""
    return units.is_unit(cell) or any(
        (words := _spell(key(cell), subject)) and kind_of[words[0]] == "unit"
        for subject, kind_of in _VOCABULARY.items()
    )


def is_usual(label: str) -> bool:
    """Whether the label is one that tells a header from a remark."""
    return _USUAL.fullmatch(interpret(*split_label(label))[0]) is not None
