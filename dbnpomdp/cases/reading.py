"""Case files, and the examples that come with the package."""

from pathlib import Path
from typing import TypeVar

from dbnpomdp.arguments import checked_path
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.includes import with_included
from dbnpomdp.cases.toml_files import read_keys
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.files.atomic import FilePath

AnyCase = TypeVar("AnyCase", bound=CaseData)

EXAMPLES = {path.stem: path for path in sorted(Path(__file__).with_name("examples").glob("*.toml"))}


def read_case(case: FilePath, case_type: type[AnyCase]) -> AnyCase:
    """The case in a TOML file, or the bundled example of that name, such as ``"fatigue"``."""
    case = checked_path("The case", case)
    path = Path(case)
    if not path.is_file() and str(case).casefold() in EXAMPLES:
        path = find_example(str(case))
    elif not path.exists() and not path.suffix and len(path.parts) == 1:
        raise InputError(
            f"{case}: there is no such file, and no such example. {suggest(case, EXAMPLES)}"
        )
    keys = with_included(read_keys(path, str(case)), str(case), path.parent)
    if not keys:
        raise InputError(f"{case}: the file is empty. 'dbnpomdp init' writes a case to start from.")
    if not any(key.casefold() == "name" for key in keys):
        keys["name"] = "".join(filter(str.isprintable, path.stem))[:100]
    return case_type.from_dict(keys, str(case), path.parent)


def find_example(name: str) -> Path:
    if name.casefold() not in EXAMPLES:
        raise InputError(f"There is no example named {name!r}. {suggest(name, EXAMPLES)}")
    return EXAMPLES[name.casefold()]
