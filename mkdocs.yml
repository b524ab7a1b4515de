site_name: ol2r
site_description: Gymnasium environments and agents for online learning to rank
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: public
            heading_level: 3
            inherited_members: false
            merge_init_into_class: true
            show_source: false
nav:
  - index.md
  - recipes.md
  - environments.md
  - users.md
  - data.md
  - agents.md
  - algorithms.md
  - rl.md
  - multileaving.md
  - logs.md
  - experiments.md
  - reports.md
  - leaderboard.md
  - results.md
  - performance.md
  - reference.md
  - upgrading.md
  - code.md
