site_name: evcosim
site_description: Electric-vehicle plants and optimal controllers as FMUs, co-simulated under disturbances
use_directory_urls: false  # so that the site also works from a folder
strict: true
exclude_docs: hooks/
hooks: [docs/hooks/reference.py, docs/hooks/formulas.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, toc.follow]

extra_css: [style.css]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }  # pydantic's fields are unknown to it

nav:
  - Getting started:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Windows: windows.md
      - Upgrading: upgrading.md
  - Run and test:
      - Running: running.md
      - Scenario files: scenarios.md
      - Sweeps: sweeps.md
      - Tuning: tuning.md
      - Testing in CI: testing.md
      - Viewing runs and plans: viewing.md
  - Bring your own:
      - Vehicles: vehicles.md
      - Fitting to logs: fitting.md
      - Cycles, routes and logs: files.md
      - Maps: map-files.md
      - Blocks and FMUs: own-blocks.md
      - C code: c-blocks.md
  - Write a block:
      - Extending a controller: extending.md
      - Plants and controllers: blocks.md
      - Optimal control: solver.md
      - acados and IPOPT: back-ends.md
      - Plain Python: python-blocks.md
  - Export:
      - A scenario as one FMU: scenario-fmu.md
      - A block as an FMU: fmu.md
      - S-functions: simulink.md
      - A Simulink model: simulink-model.md
      - dSPACE: dspace.md
      - Handing a controller over: ecu.md
      - SSP: ssp.md
      - OpenModelica: openmodelica.md
  - Models:
      - The car and its driver: longitudinal.md
      - Cells: cells.md
      - Pack temperature: thermal.md
      - The thermal system and range: all-season.md
      - Charging: charging.md
      - Fast charging in the heat: hot-fast-charge.md
      - Cabin cooling: cabin-cooling.md
      - Eco-driving: eco-driving.md
      - Traffic: traffic.md
      - Trips: trip.md
  - Reference:
      - Python API: reference/api.md
      - Commands: reference/commands.md
      - Scenario keys: reference/scenario-keys.md
      - Built-in scenarios: reference/scenarios.md
      - Vehicle keys: reference/vehicle-keys.md
      - Blocks: reference/blocks.md
      - Benchmarks: benchmarks.md
      - Sources: sources.md
      - Architecture: architecture.md
