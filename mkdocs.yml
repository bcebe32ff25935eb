site_name: wgrse-hpc
strict: true
use_directory_urls: false
theme:
  name: readthedocs
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_if_no_docstring: true
            separate_signature: false
            merge_init_into_class: true
            filters: ["!^_"]
            heading_level: 3
            docstring_options:
              warnings: false
nav:
  - Start: index.md
  - Learn:
      - install.md
      - tutorial.md
      - own-device.md
      - gallery.md
  - Describe a device:
      - case-file.md
      - materials.md
      - ports.md
      - shapes.md
      - round.md
      - strips.md
      - light.md
      - bends.md
      - layouts.md
      - pins.md
      - kits.md
  - Run it:
      - commands.md
      - python.md
      - design.md
      - cluster.md
      - result-file.md
      - reference.md
  - Background:
      - method.md
      - benchmarks.md
      - paper.md
      - architecture.md
