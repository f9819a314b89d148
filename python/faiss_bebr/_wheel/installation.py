"""Which packages put FAISS into this environment, and what to do if it does not work.

faiss-cpu, faiss-gpu and conda's faiss all install a folder named faiss. pip does not know that, and
writes one over the other.
"""

import importlib.util
import re
import sys
from pathlib import Path
from typing import NamedTuple

TESTED = ("1.13.2", "1.14.3", "1.15.1", "1.16.1")
OLDEST, NEWEST = TESTED[0], TESTED[-1]

_NAME = r"faiss(?:[-_](?:cpu|gpu)(?:[-_][a-z]\w*)?)?"
_WHEEL = f"'faiss-cpu>={OLDEST},<={NEWEST}'"


class Package(NamedTuple):
    name: str
    version: str
    is_conda: bool

    def __str__(self) -> str:
        return f"{self.name} {self.version} from {'conda' if self.is_conda else 'pip'}"

    @property
    def is_too_old(self) -> bool:
        ours, theirs = ([*map(int, re.findall(r"\d+", v)[:3])] for v in (OLDEST, self.version))
        return theirs < ours


def packages() -> list[Package]:
    """Those that wrote to the folder which `import faiss` finds. conda's count as one."""
    loaded = sys.modules.get("faiss")
    spec = loaded.__spec__ if loaded else importlib.util.find_spec("faiss")
    if spec is None or spec.origin is None:
        return []
    site, prefix = Path(spec.origin).parents[1], Path(sys.prefix)
    found = []
    if site.is_relative_to(prefix):
        records = (path.stem.rsplit("-", 2) for path in sorted(prefix.glob("conda-meta/faiss*")))
        found = [Package(name, v, True) for name, v, *_ in records if re.fullmatch(_NAME, name)][:1]
    for path in sorted(site.glob("faiss*-info")):
        if match := re.fullmatch(rf"({_NAME})-(\d[^-]*)(?:-.*)?", path.stem):
            mark = path / "INSTALLER"
            installer = mark.read_text().strip() if mark.is_file() else "conda"
            is_conda_copy = (
                found and found[0].is_conda and (installer == "conda" or match[1] == "faiss")
            )
            if not is_conda_copy:
                found.append(Package(match[1].replace("_", "-"), match[2], False))
    return found


def conflict(found: list[Package]) -> str:
    """What to tell a user whose environment has several."""
    keep = next((each for each in found if each.is_conda or each.name != "faiss-cpu"), found[-1])
    from_pip = " ".join(dict.fromkeys(each.name for each in found if not each.is_conda))
    if keep.is_too_old:
        then = f"pip install {_WHEEL}"
        then = f"{_conda_removal(keep)} && {then}" if keep.is_conda else then
        aim = f"{keep} is older than {OLDEST}, which faiss_bebr needs. To keep faiss-cpu alone"
    else:
        installer = "conda install --force-reinstall" if keep.is_conda else "pip install"
        then, aim = f"{installer} {keep.name}=={keep.version}", f"To keep {keep.name} alone"
    return (
        f"This environment has {' and '.join(map(str, found))}, which overwrite each other's "
        f"files. {aim}: pip uninstall -y {from_pip} && {then}. Beside another FAISS than "
        "faiss-cpu, install faiss-bebr with pip's --no-deps"
    )


def _conda_removal(package: Package) -> str:
    return f"conda remove {package.name}"


def advice(found: list[Package]) -> str:
    """What to tell a user whose FAISS cannot be imported or bound to."""
    known = f"It is known to work with the Linux wheels of faiss-cpu {OLDEST} to {NEWEST}"
    if len(found) > 1:
        return conflict(found)
    if not found or (found[0].name == "faiss-cpu" and not found[0].is_conda):
        return f"{known}: pip install {_WHEEL}"
    (other,) = found
    removal = _conda_removal(other) if other.is_conda else f"pip uninstall {other.name}"
    newer = ""
    if other.is_too_old:
        installer = "conda install" if other.is_conda else "pip install"
        newer = f", which is too old. Try {installer} '{other.name}>={OLDEST}', or else replace it"
    return (
        f"{known}. This environment has {other}{newer or '. To replace it'}: {removal} && "
        f"pip install {_WHEEL}. Do not install faiss-cpu over it"
    )
