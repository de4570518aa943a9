version: "2"

run:
  tests: true
  allow-parallel-runners: true

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/tcprobe/tcprobe]

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocheckcompilerdirectives
    - gocritic
    - godox
    - intrange
    - makezero
    - misspell
    - nilnesserr
    - nolintlint
    - reassign
    - revive
    - rowserrcheck
    - unconvert
    - usestdlibvars
    - wastedassign

  exclusions:
    presets: [std-error-handling]

  settings:
    # Imports point one way: mma ← twin ← probes ← protocol ← agent, controller ← cmd; and mma ← cuda ← agent.
    # Tests may join the layers.
    depguard:
      rules:
        mma:
          files: ["${base-path}/mma/**", "!$test"]
          list-mode: strict
          allow: [$gostd]
        twin:
          files: ["${base-path}/twin/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/twin
          deny:
            - { pkg: github.com/tcprobe/tcprobe, desc: twin builds on mma only }
        probes:
          files: ["${base-path}/probes/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/twin
            - github.com/tcprobe/tcprobe/probes
          deny:
            - { pkg: github.com/tcprobe/tcprobe, desc: probes builds on mma and twin only }
        protocol:
          files: ["${base-path}/protocol/**", "!$test"]
          deny:
            - { pkg: github.com/tcprobe/tcprobe/agent, desc: protocol holds no behaviour of either side }
            - { pkg: github.com/tcprobe/tcprobe/controller, desc: protocol holds no behaviour of either side }
            - { pkg: github.com/tcprobe/tcprobe/cuda, desc: protocol knows no hardware }
            - { pkg: github.com/tcprobe/tcprobe/internal/device, desc: protocol knows no hardware }
        cuda:
          files: ["${base-path}/cuda/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/cuda
            - github.com/tcprobe/tcprobe/internal/base/text
          deny:
            - { pkg: github.com/tcprobe/tcprobe, desc: cuda builds on mma only }
        agent:
          files: ["${base-path}/agent/**", "!$test"]
          deny:
            - { pkg: github.com/tcprobe/tcprobe/controller, desc: the two sides meet only in protocol }
        controller:
          files: ["${base-path}/controller/**", "!$test"]
          deny:
            - { pkg: github.com/tcprobe/tcprobe/agent, desc: the two sides meet only in protocol }
            - { pkg: github.com/tcprobe/tcprobe/cuda, desc: the controller runs no hardware }
            - { pkg: github.com/tcprobe/tcprobe/internal/device, desc: the controller runs no hardware }

    gocritic:
      disabled-checks:
        - captLocal # matrices are A, B and C
        - dupSubExpr # fires on the code that cgo generates
    misspell:
      locale: UK
      mode: restricted # comments only
      ignore-rules: [mosquitto, color] # the broker, and NO_COLOR
    nolintlint:
      require-explanation: true
      require-specific: true
    staticcheck:
      checks: [all, -QF1008] # r.Mode.String() says what is printed, and r.String() does not
    revive:
      rules:
        - name: context-as-argument
          arguments: [{ allowTypesBefore: "*testing.T,*testing.B,testing.TB" }]
        - name: error-return
        - name: exported
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: superfluous-else
        - name: time-naming
        - name: unexported-return
