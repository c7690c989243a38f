site_name: napari-svdeblur
site_description: Remove blur that varies across the field from microscope and retinal images
# So that the built pages open from a folder.
use_directory_urls: false
exclude_docs: scripts/
hooks: [docs/scripts/reference.py]
watch: [src]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.indexes]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Terms: terms.md
  - Jobs:
      - Restore: restore.md
      - Optics: optics.md
      - Blur models: blur-models.md
      - A blur from the image: estimate.md
      - How far to trust a result: assess.md
      - Retina: retina.md
      - Averaging a video: video.md
      - Counting cones: cones.md
      - Batch: batch.md
      - Large data and GPUs: large-data.md
  - Methods:
      - Which to choose: methods.md
      - What is chosen for you: weight.md
      - The learned prior: learned.md
      - Defects in a capture: defects.md
  - Reference:
      - Python: api.md
      - Functions and classes: reference.md
      - Command line: command-line.md
      - Files: files.md
  - Benchmarks:
      - benchmarks/README.md
      - Speed: benchmarks/speed.md
      - Richardson-Lucy: benchmarks/richardson-lucy.md
      - Quality: benchmarks/quality.md
      - Microscopy: benchmarks/microscopy.md
      - Estimates and checks: benchmarks/trust.md
      - The learned prior: benchmarks/learned.md
      - Widefield stacks: benchmarks/stacks.md
      - Large data: benchmarks/large.md
      - Photon noise: benchmarks/photons.md
      - Beads: benchmarks/beads.md
      - Retina: benchmarks/retina.md
      - From a video to cones: benchmarks/counting.md
      - Almeida and Figueiredo: benchmarks/almeida.md
      - O'Connor and Vandenberghe: benchmarks/oconnor.md
      - Yun and Yang: benchmarks/yun-yang.md
      - Yun and Woo: benchmarks/yun-woo.md
  - Architecture: architecture.md
