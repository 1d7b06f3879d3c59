"""Store a run as a baseline, and let the gate catch a change to the controller."""

import evcosim

evcosim.test("hot-commute", baseline="baselines", update=True)
result = evcosim.test("hot-commute", settings={"reference_c": 30.5}, baseline="baselines", junit="junit.xml")

print(f"`evcosim test` would exit with {result.exit_code}")
for check in result.checks:
    if not check.passed:
        print(f"{check.name}: {check.message}\nThe plot is {check.plot}")
