site_name: beamcharge
strict: true
use_directory_urls: false  # so that the site opens from a folder, and plain <img> paths hold
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - {name: mermaid, class: mermaid, format: !!python/name:pymdownx.superfences.fence_code_format ""}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, returns_multiple_items: false, returns_named_value: false}
nav:
  - index.md
  - For engineers:
      [tutorial-engineer.md, editor.md, site.md, sensors.md, planning.md, beams.md, campaigns.md, logs.md, devices.md, service.md, safety.md]
  - For researchers: [tutorial-researcher.md, reproduction.md, simulating.md]
  - For both: [model.md, figures.md, glossary.md, formats.md, python.md, reference.md]
  - For contributors: [architecture.md]
