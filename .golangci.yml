version: "2"

run:
  tests: true

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - makezero
    - misspell
    - nilnesserr
    - nolintlint
    - reassign
    - unconvert
    - wastedassign
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      # Imports point one way: cmd -> gateway -> mapping -> adapters.
      rules:
        adapters:
          files: ["${base-path}/adapters/**"]
          deny:
            - {pkg: github.com/cdmigw/cdmigw/mapping, desc: adapters lie below mapping}
            - {pkg: github.com/cdmigw/cdmigw/gateway, desc: adapters lie below gateway}
            - {pkg: github.com/cdmigw/cdmigw/cmd, desc: nothing imports cmd}
        mapping:
          files: ["${base-path}/mapping/**"]
          deny:
            - {pkg: github.com/cdmigw/cdmigw/gateway, desc: mapping lies below gateway}
            - {pkg: github.com/cdmigw/cdmigw/cmd, desc: nothing imports cmd}
        gateway:
          files: ["${base-path}/gateway/**"]
          deny:
            - {pkg: github.com/cdmigw/cdmigw/cmd, desc: nothing imports cmd}
        drivers:
          files: ["${base-path}/gateway/**", "${base-path}/mapping/**", "!$test"]
          deny:
            - {pkg: github.com/cdmigw/cdmigw/adapters/, desc: only cmd names a concrete driver}
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofmt
