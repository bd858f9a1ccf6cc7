"""The C core's files depend on one another in one direction only."""

import re
from pathlib import Path

CORE = Path(__file__).parents[1] / "csrc"


def test_no_two_files_of_the_core_include_each_other():
    """A source file and its header count as one."""
    includes = {
        (path.relative_to(CORE).with_suffix("").as_posix(), name)
        for path in CORE.rglob("*.[ch]")
        for name in re.findall(r'#include "(.+)\.h"', path.read_text())
    }
    assert ("dense/loops", "dense/small") in includes
    assert not {(one, other) for one, other in includes if one < other and (other, one) in includes}
