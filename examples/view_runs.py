"""Lay two controllers over each other in one HTML file, with what the MPC planned at each step."""

import evcosim

results = evcosim.compare("hot-commute", {"simulation.duration": 900}, plans=True)
print(f"Open {evcosim.view(results, out='hot-commute.html')} in a browser")
