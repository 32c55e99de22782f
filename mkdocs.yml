site_name: jaxland
site_description: Land values and land market equilibria in JAX
use_directory_urls: false  # So that the site opens from a folder, with no server.
hooks: [scripts/site_hooks.py]
extra_css: [site.css]
watch: [README.md, CONTRIBUTING.md, examples, jaxland]
not_in_nav: /examples/*

theme:
  name: material
  font: false
  palette: { primary: blue grey }
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_options: { warn_missing_types: false, returns_multiple_items: false }
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            heading_level: 1
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - From an export to a reform: tutorials/land-values.md
      - From a market to the best tax: tutorials/best-tax.md
      - Kernels in your own model: tutorials/own-model.md
  - Valuing land:
      - check.md
      - value.md
      - checks.md
      - explain.md
      - predict.md
      - map.md
      - areas.md
      - ratios.md
  - Taxing land:
      - shift.md
      - study.md
      - tax.md
      - optimal-tax.md
      - calibrate.md
  - The models:
      - parcels.md
      - joint.md
      - hedonic.md
      - metro.md
      - dynamic.md
      - sorting.md
  - Running jaxland:
      - input.md
      - cli.md
      - python.md
      - runs.md
      - simulate.md
      - demo.md
      - scaling.md
      - troubleshooting.md
  - Reference:
      - glossary.md
      - jaxland: reference/jaxland.md
      - jobs: reference/jobs.md
      - parcels: reference/parcels.md
      - joint: reference/joint.md
      - hedonic: reference/hedonic.md
      - metro: reference/metro.md
      - dynamic: reference/dynamic.md
      - sorting: reference/sorting.md
      - assessment: reference/assessment.md
      - core: reference/core.md
      - tables: reference/tables.md
      - report: reference/report.md
  - The project:
      - performance.md
      - architecture.md
      - contributing.md
