"""How much range does a frosty day cost, and where does the energy go?"""

import evcosim

rows = evcosim.range_curve(settings={"cycle": "hwfet"}, ambients_c=[-7, 23], variants=["rules"], out="range")
for row in rows:
    print(
        f"{row['ambient_c']:3.0f} degC: {row['range_km']:.0f} km, with {row['thermal_kwh']:.1f} of "
        f"{row['energy_kwh']:.1f} kWh for heating and cooling"
    )
