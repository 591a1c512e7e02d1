"""Scene files, good and bad. bgsep's reader and the page of `bgsep draw` must agree on each."""

from bgsep.scene import Line, Scale, Scene, Zone

TEXT = """\
size = [96, 64]  # drawn on caméra 1

[zones]
"entrée" = [[10, 15], [90, 15], [50.5, 40]]

[lines]
gate = [[48, 0], [48, 64]]

[ignore]
clock = [[0, 0], [30, 8]]

[scale]
points = [[10, 50], [50, 50]]
length = 20
unit = "µm"
"""
SCENE = Scene(
    zones=(Zone("entrée", ((10, 15), (90, 15), (50.5, 40))),),
    lines=(Line("gate", ((48, 0), (48, 64))),),
    ignore=(Zone("clock", ((0, 0), (30, 0), (30, 8), (0, 8))),),
    scale=Scale(((10, 50), (50, 50)), 20, "µm"),
    size=(96, 64),
)
_TERSE = """\
size=[96.0,6_4,]
zones.'entrée' = [  # a triangle [[[[[[[[[[[[[[[[[[
  [+10, 1.5e1], [0x5a, 15],
  [50.5, 40],
]
lines = { "g\\u0061te" = [[48, 0], [48, 64]] }
\tscale = {unit = '''µm''', length = 2e1, points = [[10, 50], [50, 50]]}
[ "ignore" ]
clock\u00a0=\u00a0[[0, 0], [30, 8]]"""

GOOD = {
    "plain": TEXT.encode(),
    "terse": _TERSE.encode(),
    "old Mac": TEXT.replace("\n", "\r").encode(),
    "code page in a comment": TEXT.encode().replace("caméra".encode(), "caméra".encode("cp1252")),
    **{name: TEXT.replace("\n", "\r\n").encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
}
"""Each holds `SCENE`."""


def _with(old, new):
    assert old in TEXT
    return TEXT.replace(old, new).encode()


BAD = {
    "empty": (b"", "has no zone, line, ignored area or scale"),
    "only a size": (b"size = [96, 64]\n[zones]", "has no zone"),
    "a config": (b"window = 7", "holds settings, not a scene; give it as --config"),
    "code page": (TEXT.encode("cp1252"), "save it as UTF-8"),
    "no mark": (TEXT.encode("utf-16-le"), "save it as UTF-8"),
    "misspelt table": (_with("[zones]", "[Zone]"), r"unknown key Zone \(did you mean zones\?\)"),
    "misspelt key": (_with("length", "lenght"), r"unknown key lenght \(did you mean length\?\)"),
    "late size": (_with("[lines]", "size = [96, 64]\n[lines]"), r"size must stand at the top.*\[zones\]"),
    "no width": (_with("[96, 64]", "[0, 64]"), "size must be a width and a height"),
    "same points": (_with("[50, 50]", "[10, 50]"), "scale's points must be two points"),
    **{
        f"length {length}": (_with("= 20", f"= {length}"), "scale's length must be a number above 0")
        for length in ("0", "-2", "nan", "inf", '"20"', "true")
    },
    "no unit": (_with('unit = "µm"', ""), "the scale has no unit"),
    "blank unit": (_with('"µm"', '" "'), "scale's unit must be a name"),
    "bare unit": (_with('"µm"', "cm"), 'put text in quotes, like "cm"'),
    "curly quotes": (_with('"µm"', "“cm”"), "use straight quotes"),
    "pasted": (f"```toml\n{TEXT}```".encode(), "remove the lines of ```"),
    "bare name": (_with('"entrée"', "entrée"), "line 4.*put a name in quotes"),
    "blank name": (_with("gate", '""'), "the name '' is blank"),
    "escape in a name": (_with("gate", '"\\u001b[2J"'), "control character"),
    "one name twice": (_with("[ignore]", "gate = [[0, 0], [9, 9]]\n[ignore]"), "give each name only once"),
    "round brackets": (_with("[[0, 0], [30, 8]]", "[(0, 0), (30, 8)]"), "square brackets"),
    "flat list": (_with("[[0, 0], [30, 8]]", "[0, 0, 30, 8]"), "the ignored area 'clock' needs two or more"),
    "decimal comma": (_with("50.5", "50,5"), "the zone 'entrée' needs two or more points, each an x and a y"),
    "bent line": (_with("[48, 64]", "[48, 64], [9, 9]"), "the line 'gate' needs two different points"),
    "list of zones": (_with("[zones]", "[[zones]]"), "zones must be a table"),
    "deep": (b"size = " + b"[" * 2000 + b"]" * 2000, "limit is 16 levels"),
    "dotted": (b"a." * 20_000 + b"a = 1", "limit is 16 levels"),
    "long number": (b"size = " + b"9" * 5000, "number that is too long"),
    "long hex number": (b"size = 0x" + b"f" * 5000, "size must be"),
    "large": (TEXT.encode() + b"#" * 1_000_000, "limit is 1 MB"),
}
"""Each with what bgsep's message must say."""
