"""What keeps the package easy to find one's way in, and old pickles open."""

import pickle
from collections import Counter
from pathlib import Path

import bayesimp as bi

PICKLE = Path(__file__).parent / "data" / "saved" / "objects-1.pickle"


def test_no_two_files_with_different_jobs_share_a_name():
    names = Counter(path.name for path in Path(bi.__file__).parent.rglob("*.py"))
    assert {name for name, count in names.items() if count > 1} == {"__init__.py", "base.py"}


def test_pickles_of_the_first_release_open():
    kept = pickle.loads(PICKLE.read_bytes())
    assert kept["imp"][0].Ozone.tolist() == kept["first"]
    assert kept["model"] == bi.Model("gaussian", bounds=(0, None))
    assert (kept["panel"], kept["methods"][:2]) == (bi.Panel("u"), [bi.EMB(), bi.DA()])
    assert kept["fit"].summary().round(8).equals(kept["imp"].fit("Ozone ~ Wind").summary().round(8))
    assert kept["test"].df1 == 1 and "Ozone, Wind" in str(kept["correlation"])
