- id: tsdsl-check
  name: tsdsl check
  description: Validate tsdsl specs
  entry: tsdsl check --strict
  language: python
  files: (^|/)specs/.*\.toml$
  require_serial: true
