"""From format 4 to 5, in which the kinds of relation became one list, in the order of their use."""

_BEFORE_SUMS = {"baselines": "baseline"}
_AFTER_SUMS = {
    "products": "product",
    "reexpressions": "reexpression",
    "coarsenings": "coarsening",
    "recodings": "recoding",
    "dummies": "dummies",
}


def to_one_list_of_relations(run: dict) -> dict:
    variables = run["variables"]
    old = variables["redundancy"]

    def listed(kinds: dict[str, str]) -> list[dict]:
        return [
            {"kind": kind, "dependent": position, **fields}
            for name, kind in kinds.items()
            for position, fields in old.get(name, [])
        ]

    relations = listed(_BEFORE_SUMS)
    for position, value in old.get("derivations", []):
        relations.append({"kind": "derivation", "dependent": position, "value": value})
    if dependents := {position for position, _ in old["relations"]}:
        whole = {position for position, bounds in old["rooms"] if bounds["whole"]}
        derived = {position for position, _ in variables["constraints"]["derived"]}
        sets = {"whole": sorted(dependents & whole), "stated": sorted(dependents & derived)}
        relations.append({"kind": "sums", "equations": old["relations"], **sets})
    relations += listed(_AFTER_SUMS)
    variables["redundancy"] = {
        "relations": relations,
        "bounds": old["rooms"],
        "partners": old["partners"],
    }
    return run
