# MkDocs settings. `python -m docs.build` adds the pages and the navigation.
site_name: dcplan
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
plugins:
  - search
  # A browser will not fetch the search index from a file, so this writes it as a script.
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            show_labels: false
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
extra:
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/site.css]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 2 }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
