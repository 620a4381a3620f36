"""Policy files in and out, whatever their format."""

import re

from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import is_archive, open_archive, write_archive
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.text import format_suffix, naming, read_text, write_text
from dbnpomdp.formats.markup import is_xml
from dbnpomdp.formats.packing import pack_policy, pack_solution, unpack_policy
from dbnpomdp.formats.policies.alpha import alpha_text, parse_alpha
from dbnpomdp.formats.policies.appl import parse_brace_policy, parse_xml_policy, xml_text
from dbnpomdp.formats.policies.graphs import graphviz_text, pg_text
from dbnpomdp.formats.policies.planes import check_match, policy_from_planes
from dbnpomdp.pomdp import POMDP, Policy
from dbnpomdp.solvers.solution import Solution

POLICY_WRITERS = {
    ".policy": xml_text,
    ".xml": xml_text,
    ".alpha": alpha_text,
    ".pg": pg_text,
    ".dot": graphviz_text,
    ".gv": graphviz_text,
}


def read_policy(path: FilePath, pomdp: POMDP | None = None) -> Policy:
    """Read a policy of APPL or ZMDP, an ``.alpha`` file, or the policy of a native archive.

    Text files hold only numbers. Given ``pomdp``, the policy is checked against it and takes its
    action names, objective and horizon. Without it, actions are numbers and values are rewards.
    """
    if is_archive(path):
        return _read_archive(path, pomdp)
    text = read_text(path, comment="#")
    with naming(path):
        if is_xml(text):
            return policy_from_planes(parse_xml_policy(text), pomdp)
        text = re.sub("#.*", "", text)
        if text.lstrip().startswith("{"):
            width = len(pomdp.hidden) if pomdp else None
            return policy_from_planes(parse_brace_policy(text, width), pomdp)
        return policy_from_planes(parse_alpha(text), pomdp)


def write_policy(policy: Policy | Solution, path: FilePath, pomdp: POMDP | None = None) -> None:
    """Write a policy, atomically, in the format that the name asks for.

    ``.policy`` or ``.xml`` is APPL's XML, for the POMDPX file of ``pomdp``. ``.alpha`` and ``.pg``
    are for its ``.pomdp`` file, and ``.dot`` or ``.gv`` is Graphviz. Any other name gives the
    native archive, which needs no model and keeps the bounds of a solution too.
    """
    plain = policy.policy if isinstance(policy, Solution) else policy
    if not isinstance(plain, Policy):
        raise InputError(
            f"write_policy takes a Policy or a Solution and then a path, not a "
            f"{type(policy).__name__}. Only alpha vectors can be written."
        )
    writer = POLICY_WRITERS.get(format_suffix(path))
    if writer is None and isinstance(policy, Solution):
        write_archive(path, "solution", pack_solution(policy))
    elif writer is None:
        write_archive(path, "policy", pack_policy(plain))
    elif pomdp is None:
        raise InputError(f"{path}: this format needs the model. Give it as the third argument.")
    else:
        with write_text(path) as stream, naming(path):
            check_match(plain, pomdp)
            stream.writelines(writer(plain, pomdp))


def _read_archive(path: FilePath, pomdp: POMDP | None) -> Policy:
    with open_archive(path) as (kind, content):
        if kind not in ("policy", "solution", "plan"):
            raise InputError(f"{path}: holds a {kind}, not a policy. Solve it to get one.")
        content = content["solution"] if kind == "plan" else content
        policy = unpack_policy(content if kind == "policy" else content["policy"])
    if pomdp is not None:
        with naming(path):
            check_match(policy, pomdp)
    return policy
