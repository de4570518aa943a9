# The service's life cycle. It runs as root under a real systemd, in namespaces of its own.
# /opt/kit holds: old and new (two versions of tcprobe), first (the first release), the driver's test double,
# the units, the .deb, and the variables for lavapipe.
set -euo pipefail
grep -qz container=tcprobe-test /proc/1/environ || { echo "this script is for the test's own machine" >&2; exit 2; }

kit=/opt/kit
card="cards=v100 sms=2" # which has few modes, since the double is slow and every job waits for the first probe
unit=tcprobe-agent.service
state=/var/lib/tcprobe-agent
settings=/etc/tcprobe/agent.toml
program=/usr/local/libexec/tcprobe/tcprobe

fail() {
  echo "FAILED: $*"
  journalctl --no-pager -n 60
  exit 1
}
step() { echo "== $* (at $SECONDS s)"; }

# says PATTERN COMMAND... checks that the command succeeds and prints the pattern.
says() { out=$("${@:2}" 2>&1) && grep -qE -- "$1" <<<"$out" || fail "${*:2}: want success and /$1/ in: $out"; }

# refuses PATTERN COMMAND... checks that the command exits 2 and prints the pattern.
refuses() {
  local status=0
  out=$("${@:2}" 2>&1) || status=$?
  ((status == 2)) && grep -qE -- "$1" <<<"$out" || fail "${*:2}: want status 2 and /$1/, got $status and: $out"
}

# eventually PATTERN COMMAND... waits until the command prints the pattern. The limit only ends a hang.
eventually() {
  local limit=$((SECONDS + 180))
  until out=$("${@:2}" 2>&1) && grep -qE -- "$1" <<<"$out"; do
    ((SECONDS < limit)) || fail "${*:2}: gave up waiting for /$1/ in: $out"
    sleep 0.1
  done
}

property() { systemctl show --value -p "$1" "${2:-$unit}"; }
controller() { $kit/old "$@" --format json | tr -d ' \n'; }
identity() { $kit/old agent status --format json "$@" | grep -m 1 '"id"'; }
as_user() { setpriv --reuid 1000 --regid 1000 --clear-groups env HOME=/home/ada XDG_RUNTIME_DIR=/run/user/1000 "$@"; }

# traces lists every file of the agent's, and the accounts.
traces() {
  find /etc /usr/local /var/lib /var/cache /srv /home \( -path '*tcprobe-agent*' -o -path '/etc/tcprobe/agent*' \
    -o -path '/usr/local/*tcprobe*' -o -path '/srv/*' -o -path '/home/*/tcprobe/*' \) | sort
  cat /etc/passwd /etc/group
}
unchanged() { [[ $(traces) == "$clean" ]] || fail "$1 left this behind: $(diff <(echo "$clean") <(traces))"; }

set_up() {
  mkdir -p /srv /home/ada /tmp /var/{cache,tmp} /etc/systemd/system/service.d
  chmod 1777 /tmp /var/tmp
  chmod -R a+rX $kit
  chown 1000:1000 /home/ada
  printf '[Service]\nEnvironment=LD_LIBRARY_PATH=%s "TCPROBE_DOUBLE=%s"\n' $kit "$card" >/etc/systemd/system/service.d/double.conf

  step "the controller runs in its unit"
  install -D $kit/old /usr/local/sbin/tcprobe # where systemd finds it, and the installer does not
  cp $kit/tcprobe-serve.service /etc/systemd/system/
  mkdir /etc/tcprobe
  echo 'TCPROBE_SERVE_FLAGS=--listen 127.0.0.1:8883' >/etc/tcprobe/serve.env
  systemctl enable --now tcprobe-serve || fail "serve did not report that it is ready"
  systemd-analyze verify --man=no --recursive-errors=no $kit/*.service || fail "systemd finds fault with a unit"
  clean=$(traces)
}

failed_installs() {
  step "an install that fails leaves nothing"
  token=$($kit/old invite)
  refuses 'sudo' as_user $kit/old agent install --join "$token"
  refuses 'tcprobe invite' $kit/old agent install
  refuses 'cut short' $kit/old agent install --join "${token:0:40}"
  refuses 'unknown device' $kit/old agent install --join "$token" --device gpu
  refuses 'not an agent.s state folder' $kit/old agent install --join "$token" --state /etc
  refuses 'not installed' $kit/old agent start
  chmod o+w /usr/local
  refuses 'users other than root can change /usr/local' $kit/old agent install --join "$token"
  chmod o-w /usr/local
  printf '[Service]\nExecStartPre=/bin/false\n' >/run/systemd/system/$unit.d/broken.conf
  refuses 'did not start' $kit/old agent install --join "$token"
  unchanged "a service that cannot start"
  refuses 'did not start' $kit/old agent install --join "$token" --state /srv/agent
  unchanged "a service with its own folder that cannot start"
  rm /run/systemd/system/$unit.d/broken.conf
}

install_and_probe() {
  step "install and enrol"
  (umask 077 && says 'Connection +connected' $kit/old agent install --join "$token" --name lab-07 --label room=B12 --device cuda)
  says '"name":"lab-07".*"online":true' controller agents
  says '^enabled' systemctl is-enabled $unit
  says '^root 755$' stat -c '%U %a' $program
  eventually 'test double' tcprobe agent status
  says 'only an administrator' as_user tcprobe agent status
  ! as_user ls $state/ 2>/dev/null || fail "an ordinary user can read the state"
  ! grep -rF "$token" /etc "/proc/$(property MainPID)/"{cmdline,environ} || fail "the token is on show"
  ! journalctl | grep -F "$token" || fail "the token is in the journal"
  says 'msg=' journalctl -u $unit
  id=$(identity)

  step "the units are hardened"
  for service in $unit tcprobe-serve; do
    systemd-analyze security --offline=true --threshold=30 /etc/systemd/system/${service%.service}.service | tail -n 1
    says '^notify$' property Type $service
    says '^Uid:\s+[1-9]' cat "/proc/$(property MainPID $service)/status"
    says '^Seccomp:\s+2' cat "/proc/$(property MainPID $service)/status"
  done
  says '^Groups:.*\b44\b' cat "/proc/$(property MainPID)/status"

  step "a job runs through the driver's test double"
  $kit/old run --label room=B12 --in fp16 --out fp32 --instruction wmma --verify 1000 --wait 3m
  says 'testdouble.*"block_size":\{"value":4,"certainty":"exact".*"mismatches":0' controller report
  says 'cuda:0 kernels.*passed' $kit/old doctor --agent lab-07
  LD_LIBRARY_PATH=$kit TCPROBE_DOUBLE=$card tcprobe doctor >/tmp/doctor || fail "$(cat /tmp/doctor)"
  for check in 'service.*running' 'broker.*reached' 'clock.*within'; do says "$check" cat /tmp/doctor; done
}

crashes() {
  step "systemd restarts it after kill -9"
  says '^2s$' property RestartUSec
  kill -9 "$(property MainPID)"
  eventually '^1$' property NRestarts
  eventually 'Connection +connected' tcprobe agent status

  step "both feed the watchdog, which ends an agent that hangs"
  for service in $unit tcprobe-serve.service; do
    mkdir -p /run/systemd/system/$service.d
    printf '[Service]\nWatchdogSec=8\nWatchdogSignal=SIGKILL\n' >/run/systemd/system/$service.d/watchdog.conf
  done
  systemctl daemon-reload
  systemctl restart tcprobe-serve $unit
  for service in $unit tcprobe-serve; do eventually yes fed $service "$(property WatchdogTimestampMonotonic $service)"; done
  kill -STOP "$(property MainPID)"
  eventually 'Watchdog timeout' journalctl -u $unit
  rm /run/systemd/system/$unit.d/watchdog.conf
  systemctl daemon-reload
  eventually 'Connection +connected' tcprobe agent status
}
fed() { (($(property WatchdogTimestampMonotonic "$1") > $2)) && echo yes; }

upgrades() {
  step "bad settings name their line"
  says stopped tcprobe agent stop
  says 'Service +stopped' tcprobe agent status
  cp $settings /tmp/settings
  echo 'colour = "red"' >>$settings
  refuses "line $(wc -l <$settings): unknown key \"colour\"" tcprobe agent start
  ! systemctl start $unit || fail "the service started with bad settings"
  eventually 'unknown key ..colour' journalctl -u $unit -p err
  says 'unknown key "colour"' tcprobe agent status
  tcprobe agent stop
  { cat /tmp/settings; echo '# my own note'; } >$settings
  says running tcprobe agent start

  step "an upgrade that fails brings back the old version"
  printf '[Service]\nExecStartPre=/usr/bin/cmp -s %s %s\n' $kit/old $program >/run/systemd/system/$unit.d/broken.conf
  systemctl daemon-reload
  refuses 'taken back' $kit/new agent install --name other
  says '^enabled' systemctl is-enabled $unit
  says 'test\.1' "/proc/$(property MainPID)/exe" --version
  says 'my own note' cat $settings
  rm /run/systemd/system/$unit.d/broken.conf

  step "another lab's token that fails leaves the machine in its own lab"
  systemd-run --unit other-lab -p Type=notify $kit/old serve --listen 127.0.0.1:8884 --state /tmp/other
  other=$($kit/old invite --state /tmp/other)
  systemd-run --unit other-agent $kit/old agent run --join "$other" --state /tmp/other-agent --device sim:t4
  eventually '"online":true' controller agents --state /tmp/other
  systemctl stop other-agent
  refuses 'taken back' $kit/new agent install --join "$other"
  systemctl stop other-lab
  eventually 'connected to mqtts://127.0.0.1:8883$' tcprobe agent status
  [[ $(identity) == "$id" ]] || fail "the identity changed"

  step "an upgrade keeps the identity, the settings and the outbox"
  tcprobe agent stop
  job=$(controller run --all --in fp16 --out fp32 --instruction wmma --verify 20000 | sed -E 's/.*"job":"([^"]*)".*/\1/')
  tcprobe agent start
  eventually '"jobs": [1-9]' tcprobe agent status --format json
  systemctl stop tcprobe-serve
  eventually 'Waiting results +[1-9]' tcprobe agent status
  says 'Waiting results +[1-9]' $kit/new agent install
  says 'test\.2' "/proc/$(property MainPID)/exe" --version
  says 'my own note' cat $settings
  [[ $(identity) == "$id" ]] || fail "the identity changed"
  systemctl start tcprobe-serve
  eventually 'Waiting results +0' tcprobe agent status
  says "\"id\":\"$job\"[^]]*\"state\":\"done\"[^]]*\"results\":1" controller jobs

  step "uninstall keeps the state"
  says 'state stays' tcprobe agent uninstall
  says '^not-found$' property LoadState
  says 'Name +lab-07' $kit/old agent status
  [[ ! -e $program && ! -L /usr/local/bin/tcprobe && -e $settings ]] || fail "$(traces)"
  says 'Connection +connected' $kit/old agent install
  [[ $(identity) == "$id" ]] || fail "the identity changed"
}

backup() {
  step "the controller's backup serves on a new machine"
  says 'Wrote' $kit/old backup /tmp/backup.db
  systemctl stop tcprobe-serve
  says 'No agent, token, job or result' $kit/old restore /tmp/backup.db
  systemctl start tcprobe-serve || fail "serve did not start from a backup over its own state"
  systemctl stop tcprobe-serve
  rm -r /var/lib/tcprobe /var/lib/private/tcprobe
  says 'Restored' $kit/old restore /tmp/backup.db
  systemctl start tcprobe-serve || fail "serve did not start from the backup"
  says 'testdouble' controller report
  tcprobe agent stop
  says 'Connection +connected' tcprobe agent install --join "$($kit/old invite)"
  [[ $(identity) == "$id" ]] || fail "the identity changed"
}

package() {
  step "the package takes over from the copy"
  mv /usr/local/sbin/tcprobe /tmp/
  dpkg --force-depends -i $kit/tcprobe.deb
  says 'as /usr/bin/tcprobe' /usr/bin/tcprobe agent install
  says "^/(usr/)?lib/systemd/system/$unit" property FragmentPath
  says '^enabled' systemctl is-enabled $unit
  says '^/usr/bin/tcprobe$' readlink "/proc/$(property MainPID)/exe"
  [[ $(identity) == "$id" && ! -e $program ]] || fail "$(traces)"

  step "upgrading the package restarts the service, and removing it stops the service"
  sed -i /render/d /etc/systemd/system/$unit.d/10-install.conf # as the first release wrote it
  pid=$(property MainPID)
  dpkg --force-depends -i $kit/tcprobe.deb
  [[ $(property ActiveState) == active && $(property MainPID) != "$pid" ]] || fail "no restart"
  says '^Groups:.*\b109\b' cat "/proc/$(property MainPID)/status"
  dpkg --force-depends -r tcprobe
  says '^inactive$' property ActiveState
  mv /tmp/tcprobe /usr/local/sbin/
  $kit/old agent uninstall --purge
  unchanged "a purge"
}

variations() {
  step "a spent token fails the install"
  refuses 'taken back' $kit/old agent install --join "$token"
  unchanged "a spent token"

  step "a state folder of the administrator's choice, and a token in the environment"
  TCPROBE_JOIN=$($kit/old invite) says 'Connection +connected' $kit/old agent install --state '/srv/100% agent' --device sim:t4
  says 'State +/srv/100% agent' tcprobe agent status
  refuses 'leave out --state' $kit/old agent install --state /srv/other
  $kit/old agent uninstall --purge
  unchanged "a purge of another folder"

  step "a user's own agent, and a token on standard input"
  install -d -o 1000 -g 1000 /run/user/1000
  refuses 'your user.s systemd' as_user $kit/old agent install --user --join "$token"
  systemd-run --uid 1000 -p Delegate=yes -p Type=notify -E XDG_RUNTIME_DIR=/run/user/1000 /usr/lib/systemd/systemd --user ||
    fail "the user's systemd did not start"
  $kit/old invite | says 'Connection +connected' as_user $kit/old agent install --user --join-file - --name desk --device sim:t4
  says '"name":"desk"[^}]*"online":true' controller agents
  says 'running, for this user' as_user $kit/old agent status
  as_user $kit/old agent uninstall --purge
  unchanged "a user's purge"
}

vulkan() {
  step "an upgrade from the first release mends the unit"
  printf '[Service]\nEnvironmentFile=%s\n' $kit/vulkan.env >/run/systemd/system/$unit.d/vulkan.conf
  says 'Connection +connected' $kit/first agent install --join "$($kit/old invite)" --name lab-08 --device sim:t4
  says '^video$' property SupplementaryGroups
  says 'unit is not the one' $kit/new doctor
  says 'Connection +connected' $kit/new agent install --device vulkan:0
  says '^Groups:.*\b109\b' cat "/proc/$(property MainPID)/status"
  cmp <(grep -v ^ExecStart= $kit/$unit) <(grep -v ^ExecStart= /etc/systemd/system/$unit) || fail "the unit is still the old one"
  ! $kit/new doctor | grep 'unit is not the one' || fail "the doctor still finds the unit out of date"

  step "a job runs on lavapipe, inside the hardened unit"
  $kit/old run --agent lab-08 --gpu 'vulkan*' --verify 1000 --wait 3m
  for format in fp32 fp16; do
    says 'llvmpipe.*"mismatches":0,"status":"verified"' controller report --in fp16 --out $format --instruction coopmat
  done
  $kit/new agent uninstall --purge
}

serve_install() {
  step "serve install takes over from the unit that was copied by hand"
  serve=tcprobe-serve.service
  rm /etc/tcprobe/serve.env
  refuses 'sudo' as_user $kit/old serve install
  refuses 'URL does not start' $kit/old serve install --notify chat
  refuses 'a folder of its own' $kit/old serve install --backups /etc
  says 'runs as a service' $kit/old serve install --http 8080 --backups /srv/backups --notify http://127.0.0.1:9/SECRET
  says '^/usr/local/libexec/tcprobe-serve/tcprobe$' readlink "/proc/$(property MainPID $serve)/exe"
  says '^Uid:\s+[1-9]' cat "/proc/$(property MainPID $serve)/status"
  says '"name":"lab-07"' controller agents
  eventually 'tcprobe-daily-' ls /srv/backups
  ! grep -rF SECRET /etc "/proc/$(property MainPID $serve)/"{cmdline,environ} || fail "the URL is on show"
  ! { journalctl; tcprobe changes; } | grep -F SECRET || fail "the URL is in a log"

  step "a failed upgrade is taken back, and one that works keeps the flags"
  refuses 'is not an address' $kit/new serve install --http 8883x
  says 'test\.1' "/proc/$(property MainPID $serve)/exe" --version
  says 'runs as a service' $kit/new serve install --notify ''
  says 'test\.2' "/proc/$(property MainPID $serve)/exe" --version
  says '8080' journalctl "_SYSTEMD_INVOCATION_ID=$(property InvocationID $serve)"
  refuses 'needs a webhook' tcprobe serve --notify-test

  step "serve uninstall keeps the lab, and an install elsewhere makes another"
  says 'lab stays' $kit/new serve uninstall
  says '^not-found$' property LoadState $serve
  [[ ! -e /usr/local/libexec/tcprobe-serve && ! -L /usr/local/bin/tcprobe ]] || fail "$(traces)"
  says 'serve uninstall' $kit/new changes
  says 'created a new lab' $kit/new serve install --state /srv/lab --listen 127.0.0.1:8885
  says '127.0.0.1:8885' $kit/new invite --state /srv/lab
  $kit/new serve uninstall
}

first_boot() {
  set_up
  failed_installs
  install_and_probe
  declare -p clean token id | sed 's/^declare/declare -g/' >$kit/variables
}

second_boot() {
  source $kit/variables
  step "it comes back after a power cut"
  eventually 'Connection +connected' tcprobe agent status
  eventually '"name":"lab-07".*"online":true' controller agents
  [[ $(identity) == "$id" ]] || fail "the identity changed"
  crashes
  upgrades
  backup
  package
  variations
  vulkan
  serve_install
}

mkdir -p /run/systemd/system/$unit.d
"$1"
step "passed $1"
