import re
from typing import Literal, get_args, get_origin

from support.scenario import ROOT, write

from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.scenario import limits
from dyncov_ros.scenario.fields import is_section, keys_of
from dyncov_ros.scenario.scenario import Scenario

PAGE = (ROOT / "docs/scenario.md").read_text()


def _undocumented(section, text):
    """The keys that lack a line with their name, default and choices, under their own heading."""
    for name, key in keys_of(section).items():
        facts = [f"`{name}`"]
        if isinstance(key.default, bool | str) and key.default != "":
            facts.append(f"`{str(key.default).lower()}`")
        elif isinstance(key.default, int | float) and abs(key.default) < limits.MAX_NUMBER:
            facts.append(f" {key.default:g}")
        if get_origin(key.hints[0]) is Literal and not key.required:
            facts += [f"`{choice}`" for choice in get_args(key.hints[0])]
        own = re.search(rf"^#+ `{name}`\n(.*?)^#", PAGE, re.MULTILINE | re.DOTALL)
        if not own and not any(all(each in line for each in facts) for line in text.splitlines()):
            yield f"{section.__name__}: {' '.join(facts)}"
        for hint in key.hints:
            for inner in filter(is_section, (hint, *get_args(hint))):
                yield from _undocumented(inner, own[1] if own else PAGE)


def test_every_key_is_documented_with_its_default():
    assert list(_undocumented(Scenario, PAGE)) == []
    assert "Scenario: `min_stops`  2" in _undocumented(Scenario, "`min_stops` is 3")


def test_the_examples_make_one_scenario(tmp_path):
    write(tmp_path / "pois.csv", "name,x,y,visit_s,actions\na,1,2,5,photo temperature\nb,3,4,5,")
    write(tmp_path / "survey.csv", "x,y,rssi\n")
    text = "".join(re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL))
    scenario = load_scenario(write(tmp_path / "all.yaml", text))

    assert scenario.site.closures and scenario.simulation.commands and scenario.working_hours


def test_the_limits_are_stated():
    for name, limit in vars(limits).items():
        if name.startswith("MAX_") and isinstance(limit, int):
            stated = f"{limit // limits.MEBIBYTE} MiB" if name.endswith("BYTES") else f"{limit:,}"
            assert f"| {stated} " in PAGE, name
