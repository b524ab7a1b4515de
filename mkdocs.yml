site_name: ol2r
site_description: Gymnasium environments and agents for online learning to rank
strict: true
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
markdown_extensions: [attr_list, mkdocs-click]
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
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - recipes.md
  - systems.md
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
  - commands.md
  - reference.md
  - upgrading.md
  - code.md
