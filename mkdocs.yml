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
  - Start: index.md
  - What do you want to do?:
      - first-steps.md
      - benchmark.md
      - rl.md
      - systems.md
      - texts.md
      - logs.md
  - Studies:
      - experiments.md
      - tasks.md
      - sessions.md
      - reports.md
      - recipes.md
  - Our figures:
      - leaderboard.md
      - results.md
      - performance.md
  - Reference:
      - environments.md
      - users.md
      - data.md
      - agents.md
      - algorithms.md
      - multileaving.md
      - rl-reference.md
      - run-formats.md
      - log-formats.md
      - log-methods.md
      - commands.md
      - reference.md
  - About:
      - changelog.md
      - code.md
