# The manual as a site. scripts/docs builds it.
site_name: radioeff
site_description: Detection efficiency, aperture and event rate of cosmic-ray radio arrays
site_dir: build/site
use_directory_urls: false

theme:
  name: material
  font: false # the reader's own fonts, so that no page loads anything from another host
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [scripts/typeset_formulas.py]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # Headings get the anchors that GitHub gives them, so that a link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            extensions: [scripts/parameter_types.py]
            filters: ["!^_"]
            heading_level: 3
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start: index.md
  - Two walks: [plan-an-array.md, measure-a-flux.md]
  - Describe an array: [arrays.md, particles.md, workflow.md, cosmic-rays.md]
  - Get results: [design.md, resolution.md, flux.md, calibration.md]
  - Run it: [store.md, cluster.md, performance.md, library.md]
  - Check the physics: [trust.md, corrections.md, model.md, emission.md]
  - Change the code: [development.md, engine.md]
