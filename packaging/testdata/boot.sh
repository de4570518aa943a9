# Becomes systemd, with the folder $1 as its disk. The test starts this in new namespaces and in a cgroup of its own.
# The host lends /usr, and the folder $2 as /opt/vulkan, and nothing else.
# The only network is a private loopback.
set -euo pipefail
[[ $$ == 1 ]] || { echo "boot.sh is for the test to start" >&2; exit 2; }

mount --make-rprivate /
mount --bind "$1" "$1"
cd "$1"
fresh() { mkdir -p "$3" && mount -t "$1" -o "$2" "$1" "$3"; }

# What the guest writes to /usr stays in memory, except under /usr/local, which is on its disk.
fresh tmpfs mode=755 memory
mkdir -p memory/{upper,work} local/bin
fresh overlay lowerdir=/usr,upperdir=memory/upper,workdir=memory/work usr
mount --bind local usr/local
mkdir -p opt/vulkan
mount --bind -o ro "$2" opt/vulkan
for dir in bin sbin lib lib64; do ln -sfn usr/$dir $dir; done

# Of the host's units it gets the targets and the journal, so nothing that starts can touch the hardware.
fresh tmpfs mode=755 usr/lib/systemd/system-generators
fresh tmpfs mode=755 usr/lib/systemd/system
cp -P /usr/lib/systemd/system/{*.target,systemd-journald{.service,.socket,-dev-log.socket}} usr/lib/systemd/system/

fresh proc rw proc
mount --bind -o ro proc/sys proc/sys
fresh sysfs ro sys
fresh cgroup2 rw sys/fs/cgroup
fresh tmpfs mode=755 dev
fresh devpts newinstance,ptmxmode=666 dev/pts
for node in null zero full random urandom tty; do cp -a /dev/$node dev/; done
ln -s pts/ptmx dev/ptmx

mkdir -p host
pivot_root . host
umount --lazy /host
exec setpriv --bounding-set=-audit_control,-audit_read,-sys_boot,-sys_module,-sys_rawio,-sys_time \
  env -i container=tcprobe-test /lib/systemd/systemd --unit=multi-user.target
