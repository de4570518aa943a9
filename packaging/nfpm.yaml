# "go run ./packaging" sets the variables.
name: tcprobe
version: ${VERSION}
arch: ${ARCH}
section: science
maintainer: tcprobe # Debian's format needs the field
description: |
  Find out how matrix units round, and which machines give the same bits
  An agent on each workstation probes its tensor cores, and a controller turns
  the results into reports. The package starts no service by itself.
umask: 0o022

contents:
  - { expand: true, src: "${STAGE}/tcprobe", dst: /usr/bin/tcprobe, file_info: { mode: 0o755 } }
  - { expand: true, src: "${STAGE}/library/libtcprobe.so", dst: /usr/lib/, packager: deb }
  - { expand: true, src: "${STAGE}/library/libtcprobe.so", dst: /usr/lib64/, packager: rpm }
  - { expand: true, src: "${STAGE}/library/tcprobe.h", dst: /usr/include/ }
  - { expand: true, src: "${STAGE}/library/*.c", dst: /usr/share/doc/tcprobe/examples/ }
  - { expand: true, src: "${STAGE}/systemd/*.service", dst: /usr/lib/systemd/system/ }
  - { expand: true, src: "${STAGE}/man/*.1", dst: /usr/share/man/man1/ }
  - { expand: true, src: "${STAGE}/completions/tcprobe.bash", dst: /usr/share/bash-completion/completions/tcprobe }
  - { expand: true, src: "${STAGE}/completions/tcprobe.fish", dst: /usr/share/fish/vendor_completions.d/ }
  - { expand: true, src: "${STAGE}/completions/_tcprobe", dst: /usr/share/zsh/vendor-completions/, packager: deb }
  - { expand: true, src: "${STAGE}/completions/_tcprobe", dst: /usr/share/zsh/site-functions/, packager: rpm }
  - { expand: true, src: "${STAGE}/README.md", dst: /usr/share/doc/tcprobe/ }
  - { expand: true, src: "${STAGE}/THIRD-PARTY-NOTICES.txt", dst: /usr/share/doc/tcprobe/ }
  - { expand: true, src: "${STAGE}/docs/", dst: /usr/share/doc/tcprobe/docs/ }

scripts:
  postinstall: packaging/scripts/postinstall
  preremove: packaging/scripts/preremove
  postremove: packaging/scripts/postremove

rpm:
  buildhost: localhost

overrides:
  deb:
    depends: ["libc6 (>= ${GLIBC})"]
    suggests: [libvulkan1, mesa-vulkan-drivers]
  rpm:
    depends: ["glibc >= ${GLIBC}"]
    suggests: [vulkan-loader, mesa-vulkan-drivers]
