site_name: trialopt
use_directory_urls: false
strict: true
exclude_docs: "*.py"
extra_css: [site.css]
hooks: [docs/hooks.py]
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from elsewhere
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            inherited_members: true
            members_order: source
            filters: ["!^_", "!^model_"]
nav:
  - index.md
  - Guides: [tutorial.md, which-design.md, deciding.md, from-r.md, upgrading.md]
  - The study file:
      - study-file/index.md
      - study-file/trial.md
      - study-file/endpoints.md
      - study-file/prior.md
      - study-file/utility.md
      - study-file/designs.md
      - study-file/sequential.md
  - Interfaces: [interface.md, results.md, reference.md]
  - Methods:
      - methods/utilities.md
      - methods/endpoints.md
      - methods/designs.md
      - methods/sequential.md
      - methods/computing.md
      - methods/ranking.md
      - methods/sources.md
  - The project: [validation.md, benchmarks.md, architecture.md]
