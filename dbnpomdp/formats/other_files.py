"""Files that hold no POMDP but lead to one. Their refusal names the way there."""

import re

from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.text import format_suffix

_XML_PROLOG = r"(?:\s++|<\?[^>]*+>|(?><!--.*?-->)|<!DOCTYPE[^\[>]*+(?:\[[^\]]*+\])?\s*>)*+"
_COMMENTS = r"(?:\s++|(?:%|//)[^\n]*+|(?>/\*.*?\*/))*+"
# Each format of networks: how its text opens, and pgmpy's reader of it.
_NETWORK_FORMATS = {
    "GeNIe": (_XML_PROLOG + r"<smile\b", "XDSLReader"),
    "XMLBIF": (_XML_PROLOG + r"<bif\b", "XMLBIFReader"),
    "BIF": (_COMMENTS + r"(?:network|variable)\b[^{:]*+\{", "BIFReader"),
    "Hugin": (_COMMENTS + r"(?:net|class|(?:discrete\s+)?node)\b[^{:]*+\{", "NETReader"),
}


def refuse_case(path: FilePath) -> None:
    if format_suffix(path) == ".toml":
        raise InputError(
            f"{path}: this is a case. Run 'dbnpomdp plan' on it, or open it with "
            "dbnpomdp.maintenance.load_case."
        )


def refuse_structure_plan(kind: str, path: FilePath) -> None:
    if kind == "structure plan":
        raise InputError(
            f"{path}: this is the plan of a structure, which has no one POMDP and no policy file. "
            "Use it with 'dbnpomdp advise' or 'dbnpomdp report', or open it with dbnpomdp.load."
        )


def refuse_network(text: str, path: FilePath) -> None:
    """Refuse the text of a Bayesian network, whatever the file's name."""
    for name, (opening, reader) in _NETWORK_FORMATS.items():
        if re.match(opening, text, re.IGNORECASE | re.DOTALL):
            is_temporal = name == "GeNIe" and re.search(r"<dynamic\b", text)
            first = "Unroll it in GeNIe, since pgmpy does not read a temporal plate. "
            raise InputError(
                f"{path}: this is a Bayesian network in the {name} format, not a POMDP. "
                f"{first if is_temporal else ''}Read it with pgmpy, and say how the names of its "
                "nodes show their slice (here as in crack_0 and crack_1):\n"
                "    import dbnpomdp as dp\n"
                f"    from pgmpy.readwrite import {reader}\n"
                f"    network = {reader}({str(path)!r}).get_model()\n"
                '    diagram = dp.from_pgmpy(network, slices="{name}_{slice}")\n'
                "Name its signals and choices there too, in observations= and decisions=. Then add "
                "costs with diagram.add_cost, and give it to dp.compile_pomdp."
            )
