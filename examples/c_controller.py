"""How much a production controller in C leaves to gain on a winter commute.

The folder c_controller holds the code, the file that describes it, and a scenario that puts it into all-season. The
variant clairvoyant plans the same drive with the true states and parameters, which no real controller has.
"""

from pathlib import Path

import evcosim

SCENARIO = Path(__file__).with_name("c_controller") / "winter.toml"

if __name__ == "__main__":
    results = evcosim.compare(SCENARIO, variants=["production", "clairvoyant"], out="winter")
    for name, result in results.items():
        kpis = result.kpis
        print(
            f"{name}: {kpis['energy_kwh']:.3f} kWh, of which {kpis['thermal_energy_wh']:.0f} Wh for heating; "
            f"the cabin is {kpis['discomfort_k']:.2f} K outside its band on average"
        )
        assert all(verdict["passed"] for verdict in result.requirements.values())
    production, best = (result.kpis["energy_kwh"] for result in results.values())
    print(f"The clairvoyant plan takes {100 * (1 - best / production):.1f} % less energy for the whole drive")
