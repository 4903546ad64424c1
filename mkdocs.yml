# `make docs` copies the pages to out/pages with their places in the repository, so that the same
# relative links work on the site and in plain Markdown.
site_name: sinter-pcwd
docs_dir: out/pages
site_dir: out/site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

extra_css: [docs/site.css]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocs-jupyter: {include: ["*.ipynb"], include_source: true}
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
            show_overloads: false
            members_order: source
            separate_signature: true
            docstring_section_style: list
            filters: ["!^_"]

nav:
  - Home: README.md
  - Getting started: docs/getting_started.ipynb
  - Guides:
      - docs/guides/threshold.md
      - docs/guides/loss.md
      - docs/guides/error-budgets.md
      - docs/guides/rare-failures.md
      - docs/guides/streams.md
      - docs/guides/logical-circuits.md
      - docs/guides/confidence.md
      - docs/guides/device-noise.md
      - docs/guides/cluster.md
  - Reference:
      - docs/reference/glossary.md
      - docs/reference/decoders.md
      - docs/reference/api.md
      - docs/reference/commands.md
      - docs/reference/circuits.md
      - docs/reference/models.md
      - docs/reference/files.md
      - docs/reference/upgrading.md
  - How it works:
      - docs/how-it-works/ensemble.md
      - docs/how-it-works/two-stage.md
      - docs/how-it-works/maximum-likelihood.md
      - docs/how-it-works/around-the-decoder.md
      - docs/how-it-works/estimator.md
  - Results:
      - docs/results/memories.md
      - docs/results/confidence.md
      - docs/results/computations.md
      - docs/results/devices.md
      - docs/results/estimates.md
      - docs/results/paper.md
      - docs/results/method.md
  - CONTRIBUTING.md
