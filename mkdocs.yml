site_name: film-restore
site_description: Removes dirt from scanned film and leaves every other pixel as it was
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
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
            members_order: source
nav:
  - index.md
  - tutorial.md
  - Using it: [usage.md, formats.md, scans.md, review.md, handover.md, steps.md, filters.md, cluster.md]
  - Reference: [api.md, reel.md, glossary.md]
  - How it works: [method.md, training.md, quality.md, speed.md]
  - contributing.md
