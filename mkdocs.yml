site_name: vqcore
site_description: Vector-quantization image coding, and the .vqi format for Pillow
# The site has the repository's layout, so the same links work here and in a browser of the sources.
docs_dir: .
site_dir: build/manual
exclude_docs: |
  *
  !*/
  !*.md
  !/docs/**
  !/plugins/*/*.png
  **/.*/**
  *.py
  __pycache__/
  /bindings/vq_bindings/js/**
  /build/**
  /dist/**
  /node_modules/**
  /plugins/*/CREDITS.md
hooks: [docs/reference/hooks.py]
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - same-dir
  - mkdocstrings:
      handlers:
        python:
          paths: [., pillow_plugin]
          options:
            docstring_style: null
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Overview: README.md
  - Using it:
      - docs/guide.md
      - docs/cli.md
      - docs/converting.md
      - docs/archives.md
      - docs/viewing.md
      - docs/platforms.md
      - docs/servers.md
      - docs/web.md
      - docs/c.md
      - docs/packing.md
      - docs/arrays.md
      - docs/zarr.md
      - docs/collections.md
      - docs/trainers.md
      - docs/compare.md
      - docs/benchmarks.md
  - Extending it:
      - docs/plugins.md
      - docs/kernels.md
      - docs/architecture.md
      - CONTRIBUTING.md
  - Plugins:
      - plugins/fusion/README.md
      - plugins/standard/README.md
      - plugins/jpeg/README.md
      - plugins/formats/README.md
      - plugins/viewer/README.md
      - plugins/mrvq/README.md
      - plugins/multibest/README.md
      - plugins/sidematch/README.md
      - plugins/tvq/README.md
      - plugins/avd/README.md
  - API:
      - docs/api.md
      - docs/reference/core.md
      - docs/reference/toolkit.md
      - docs/reference/others.md
  - Specifications:
      - docs/formats.md
      - Bitstreams:
          - docs/bitstreams/primitives.md
          - docs/bitstreams/fusion.md
          - docs/bitstreams/fusion-2.md
          - docs/bitstreams/fusion-3.md
          - docs/bitstreams/lossless.md
          - docs/bitstreams/lossless-2.md
          - docs/bitstreams/lossless-3.md
          - docs/bitstreams/jpeg.md
          - docs/bitstreams/jpeg-coefficients.md
          - docs/bitstreams/vq.md
          - docs/bitstreams/mrvq.md
          - docs/bitstreams/multibest.md
          - docs/bitstreams/smvq.md
          - docs/bitstreams/sidematch.md
          - docs/bitstreams/tvq.md
          - docs/bitstreams/avd.md
          - docs/bitstreams/fixed.md
          - docs/bitstreams/huffman.md
          - docs/bitstreams/range.md
  - CHANGELOG.md
  - CREDITS.md
