site_name: xr-demog
theme: readthedocs
nav:
  - index.md
  - tour.md
  - data-model.md
  - reading-data.md
  - life-tables.md
  - census-records.md
  - compadre.md
  - constructors.md
  - census-types.md
  - climate.md
  - regressions.md
  - range-map.md
  - density.md
  - space.md
  - derivatives.md
  - comparing.md
  - plugins.md
  - scaling.md
  - performance.md
  - conventions.md
  - coming-from.md
  - storage.md
  - reference.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_source: false
