site_name: mfzoo
site_description: Multi-fidelity Gaussian-process surrogates
use_directory_urls: false  # so that the built site opens from a folder

theme:
  name: material
  font: false  # nothing is fetched from elsewhere
  features: [content.code.copy, navigation.sections]

nav:
  - Overview: index.md
  - tutorial.md
  - examples.md
  - Guides:
      - fit.md
      - curves.md
      - trust.md
      - optimisation.md
      - campaigns.md
      - scale.md
      - extend.md
  - Reference:
      - api.md
      - cli.md
      - tables.md
      - studies.md
      - models.md
      - formats.md
      - coming-from.md
      - architecture.md
  - measurements.md
  - papers.md

validation:  # with --strict, each of these fails the build
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/docs_extension.py]
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_source: false
