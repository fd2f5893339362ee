site_name: mfzoo
site_description: Multi-fidelity Gaussian-process surrogates
use_directory_urls: false  # so that the built site opens from a folder

theme:
  name: material
  font: false  # nothing is fetched from elsewhere
  features: [content.code.copy, navigation.sections]

nav:
  - Overview: index.md
  - getting-started.md
  - coming-from.md
  - Modelling:
      - choosing.md
      - python.md
      - models.md
      - data.md
      - derivatives.md
      - curves.md
      - nested.md
      - gpytorch.md
      - sklearn.md
  - At scale:
      - speed.md
      - large.md
      - training.md
      - cluster.md
  - The next runs:
      - design.md
      - optimisation.md
      - botorch.md
      - campaigns.md
  - Commands and files:
      - cli.md
      - tables.md
      - report.md
      - model-file.md
  - Comparing models:
      - studies.md
      - problems.md
      - metrics.md
      - benchmarks.md
      - papers.md
  - Reference:
      - api.md
      - architecture.md

validation:  # with --strict, each of these fails the build
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_source: false
