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
    rules:
      - { path: cmd/libtcprobe/export\.go, linters: [staticcheck], text: "ST1003.*_cgo_" } # names that cgo generates

  settings:
    # Each line of the layout imports only from lines below it, as docs/development.md draws it. Each rule lists all of
    # the project that its folder may import. Tests and their support may join the layers.
    depguard:
      rules:
        mma:
          files: ["${base-path}/mma/**", "!$test"]
          list-mode: strict
          allow: [$gostd]
        base:
          files: ["${base-path}/internal/base/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: internal/base builds on nothing }]
        twin:
          files: ["${base-path}/twin/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/twin
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: twin builds on mma }]
        cuda:
          files: ["${base-path}/cuda/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/cuda
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: a driver builds on mma }]
        vulkan:
          files: ["${base-path}/vulkan/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/vulkan
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: a driver builds on mma }]
        probes:
          files: ["${base-path}/probes/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/twin
            - github.com/tcprobe/tcprobe/probes
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: probes see a unit only through mma }]
        protocol:
          files: ["${base-path}/protocol/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/twin
            - github.com/tcprobe/tcprobe/probes
            - github.com/tcprobe/tcprobe/protocol
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: protocol holds no behaviour of either side }]
        resultfile:
          files: ["${base-path}/internal/resultfile/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/twin
            - github.com/tcprobe/tcprobe/probes
            - github.com/tcprobe/tcprobe/protocol
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: a file of results builds on protocol }]
        twinfile:
          files: ["${base-path}/internal/twinfile/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/twin
            - github.com/tcprobe/tcprobe/probes
            - github.com/tcprobe/tcprobe/protocol
            - github.com/tcprobe/tcprobe/internal/resultfile
            - github.com/tcprobe/tcprobe/internal/twinfile
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: a file of twins builds on resultfile }]
        device:
          files: ["${base-path}/internal/device/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/twin
            - github.com/tcprobe/tcprobe/probes
            - github.com/tcprobe/tcprobe/protocol
            - github.com/tcprobe/tcprobe/cuda
            - github.com/tcprobe/tcprobe/vulkan
            - github.com/tcprobe/tcprobe/internal/resultfile
            - github.com/tcprobe/tcprobe/internal/twinfile
            - github.com/tcprobe/tcprobe/internal/device
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: a device knows nothing of the fleet }]
        link:
          files: ["${base-path}/internal/link/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/twin
            - github.com/tcprobe/tcprobe/probes
            - github.com/tcprobe/tcprobe/protocol
            - github.com/tcprobe/tcprobe/internal/link
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: the link builds on protocol }]
        store:
          files: ["${base-path}/internal/store/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/twin
            - github.com/tcprobe/tcprobe/probes
            - github.com/tcprobe/tcprobe/protocol
            - github.com/tcprobe/tcprobe/internal/store
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: the store builds on protocol }]
        gemm:
          files: ["${base-path}/gemm/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/twin
            - github.com/tcprobe/tcprobe/internal/exact
            - github.com/tcprobe/tcprobe/internal/rounding
            - github.com/tcprobe/tcprobe/internal/twinfile
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: "gemm goes into other programs, without the broker or the database" }]
        agent:
          files: ["${base-path}/agent/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/twin
            - github.com/tcprobe/tcprobe/probes
            - github.com/tcprobe/tcprobe/protocol
            - github.com/tcprobe/tcprobe/internal/device
            - github.com/tcprobe/tcprobe/internal/link
            - github.com/tcprobe/tcprobe/agent
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: the two sides meet only in protocol }]
        controller:
          files: ["${base-path}/controller/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tcprobe/tcprobe/internal/base
            - github.com/tcprobe/tcprobe/mma
            - github.com/tcprobe/tcprobe/twin
            - github.com/tcprobe/tcprobe/probes
            - github.com/tcprobe/tcprobe/protocol
            - github.com/tcprobe/tcprobe/internal/link
            - github.com/tcprobe/tcprobe/internal/store
            - github.com/tcprobe/tcprobe/controller
          deny: [{ pkg: github.com/tcprobe/tcprobe, desc: the controller runs no hardware and no agent }]
        systemd:
          files: ["${base-path}/systemd/**", "!$test"]
          list-mode: strict
          allow: [$gostd]
        internal: # also any folder that is new there
          files: ["${base-path}/internal/**", "!${base-path}/internal/testkit/**", "!$test"]
          deny:
            - { pkg: github.com/tcprobe/tcprobe/agent, desc: internal lies below both sides }
            - { pkg: github.com/tcprobe/tcprobe/controller, desc: internal lies below both sides }
        product:
          files: ["**", "!${base-path}/internal/testkit/**", "!${base-path}/cmd/internal/labtest/**", "!$test"]
          deny:
            - { pkg: github.com/tcprobe/tcprobe/internal/testkit, desc: only tests use test support }
            - { pkg: github.com/tcprobe/tcprobe/cmd/internal/labtest, desc: only tests use test support }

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
