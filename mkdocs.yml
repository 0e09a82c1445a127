site_name: spfilter
strict: true
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorial:
      - install.md
      - tutorial.md
  - Guides:
      - pandas.md
      - polars.md
      - arrays.md
      - command.md
      - live.md
      - beam.md
      - spark.md
      - recipes.md
      - migrating.md
      - Choosing a setting: design.md
      - sensors.md
      - state.md
      - update.md
      - databases.md
      - deployment.md
  - Reference:
      - options.md
      - files.md
      - reference.md
      - performance.md
  - Explanation:
      - theory.md
      - architecture.md
  - Development:
      - contributing.md
      - engines.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., adapters]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
