"""Which columns of a log are which, by their names."""

from dataclasses import dataclass

from ol2r_env.data import DataError
from ol2r_env.data.readers.detection import key
from ol2r_env.data.readers.tables.roles import expected_names, is_feature, matching, only_column
from ol2r_env.data.reading import Reading, listed, option

# As `key` spells them. A name of a later group counts only when no column has an earlier one.
_NAMES = {
    "session": ("searchid srchid requestid impressionid serpid", "session sessionid impression"),
    "query": ("qid queryid", "query querytext searchterm"),
    "document": (
        "docid documentid docno",
        "document doc",
        "itemid productid listingid articleid propid sku",
        "item product url",
    ),
    "rank": ("rank position pos",),
    "click": ("click clicked isclick isclicked clickbool", "clicks"),
    "policy": ("policy policyid policyversion", "ranker rankerid rankerversion modelversion"),
}
ROLES = tuple(_NAMES)
IDS = ("session", "query", "document", "policy")


@dataclass(frozen=True)
class Naming:
    """What the user said outright: columns by their role, and `features` and `ignore`."""

    columns: dict[str, str]
    reading: Reading

    def expected(self, *roles: str) -> list[str]:
        """Names by which a header is known."""
        usual = [name for role in roles for group in _NAMES[role] for name in group.split()]
        return usual + [self.columns[role] for role in roles if role in self.columns]

    def find(self, names: list[str], role: str, strict: bool = True) -> int | None:
        """The column of a role. Unless `strict`, a usual name may stand in for the given one."""
        wanted = self.columns.get(role)
        found = [] if wanted is None else matching(names, wanted)
        if wanted is not None and not found and strict:
            raise _refusal(names, f"{option(role)} names {wanted!r}, which is no column")
        said = [*self.columns.values(), *(self.reading.ignore or ())]
        said += [name for name in self.reading.features or () if "*" not in name]
        taken = {i for name in said for i in matching(names, name)}
        for group in _NAMES[role]:
            usual = (i for i, name in enumerate(names) if key(name) in group.split())
            found = found or [i for i in usual if i not in taken]
        return only_column(names, role, found)

    def of_log(self, names: list[str]) -> dict[str, int]:
        found = {role: i for role in ROLES if (i := self.find(names, role)) is not None}
        if len(set(found.values())) < len(found):
            raise _refusal(names, f"the columns of {', '.join(found)} must all differ")
        for role in ("rank", "click", "session" if "query" not in found else "query"):
            _require(names, found, role)
        return found

    def of_documents(self, names: list[str]) -> dict[str, int]:
        roles = ("query", "document")
        found = {role: i for role in roles if (i := self.find(names, role, False)) is not None}
        _require(names, found, "document")
        return found

    def features(self, names: list[str], found: dict[str, int], index: list[str]) -> list[int]:
        """Those of the other columns that a data set would take as features. There may be none."""
        wanted, ignore = self.reading.features, self.reading.ignore or ()
        others = [i for i in range(len(names)) if i not in found.values()]
        usual = [i for i in others if _is_feature(names[i], index)]
        chosen = [] if wanted else usual
        for name in wanted or ():
            if not (matches := [i for i in matching(names, name) if i in others]):
                cause = f"{option('features')} names {name!r}, which is no column of features"
                raise _refusal(names, cause)
            chosen += [i for i in matches if i in usual or "*" not in name]
        ignored = {i for name in ignore for i in matching(names, name)}
        return [i for i in dict.fromkeys(chosen) if i not in ignored]


def _is_feature(name: str, index: list[str]) -> bool:
    """By the rules for data sets. Nor is a label of any name, or a second session, a feature."""
    others = [*" ".join(_NAMES["session"]).split(), *expected_names(Reading())]
    return key(name) not in others and is_feature(name, index)


def _require(names: list[str], found: dict[str, int], role: str) -> None:
    if role not in found:
        usual = ", ".join(" ".join(_NAMES[role]).split())
        raise _refusal(names, f"no column has a {role}'s name ({usual}); use {option(role)}")


def _refusal(names: list[str], cause: str) -> DataError:
    return DataError(f"{cause}. The columns are {listed(names)}")
