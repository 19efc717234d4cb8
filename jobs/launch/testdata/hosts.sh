# Makes three hosts, node1 to node3, and waits. It must be the first process of new
# process, mount and network namespaces, so that everything goes when it does.
#
# Each host has its own network, name, /dev/shm and /run/private. They reach each
# other by /run/bin/ssh, which like the real one passes on no environment.
set -eu
[ $$ = 1 ]
mount -t tmpfs tmpfs /run
mkdir /run/bin /run/private
echo '127.0.0.1 localhost' >/run/hosts
ip link add switch type bridge
ip link set switch up

for n in 1 2 3; do
	echo "10.99.0.$n node$n" >>/run/hosts
	mkfifo /run/node$n.ready
	unshare --net --uts --mount sh -ec "
		echo node$n >/proc/sys/kernel/hostname
		mount --bind /run/hosts /etc/hosts
		mount -t tmpfs tmpfs /run/private
		mount -t tmpfs tmpfs /dev/shm
		mount -t sysfs sysfs /sys
		echo \$\$ >/run/node$n.ready
		exec sleep infinity" &
	pid=$(cat /run/node$n.ready)
	echo "$pid" >/run/node$n.pid
	ip link add port$n master switch type veth peer name eth0 netns "$pid"
	ip link set port$n up
	nsenter -t "$pid" --net sh -ec "ip link set lo up; ip address add 10.99.0.$n/24 dev eth0; ip link set eth0 up"
done

cat >/run/bin/ssh <<END
#!/bin/sh
while [ "\${1#-}" != "\$1" ]; do shift; done
[ -f "/run/\$1.pid" ] || { echo "ssh: no host \$1" >&2; exit 255; }
pid=\$(cat "/run/\$1.pid")
shift
exec nsenter -t "\$pid" --net --uts --mount env -i PATH="/run/bin:$PATH" HOME=/run/private TMPDIR=/run/private \\
	SLURM_CONF=/run/slurm/slurm.conf sh -c "\$*"
END
chmod +x /run/bin/ssh
echo ready
cat >/dev/null
