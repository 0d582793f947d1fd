# Zensical builds the manual from this: `make site`. It takes every page in docs/, as docs/.nav.yml orders them.
site_name: indexfarm
site_description: A calculation farm for financial indices

theme:
  font: false
  features: [content.code.copy, navigation.tabs, navigation.top, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }
extra_css: [site.css]

plugins: [search, awesome-nav]

markdown_extensions:
  - toc: { permalink: true }
  - sane_lists
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - { name: mermaid, class: mermaid, format: !!python/name:pymdownx.superfences.fence_code_format "" }
