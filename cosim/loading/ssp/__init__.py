"""Anyone's SSP 1.0 system, as the document of a scenario."""

from evcosim.loading.ssp.translation import OUTCOME_FILE, scenario_document

__all__ = ["OUTCOME_FILE", "scenario_document"]
