#!/bin/sh
# Installs Debian packages without starting or enabling their daemons. The tests
# start their own, inside network namespaces.
set -eu
policy=/usr/sbin/policy-rc.d
if [ ! -e $policy ]; then
	trap 'rm -f $policy' EXIT
	trap 'exit 1' INT TERM HUP
	printf '#!/bin/sh\nexit 101\n' >$policy
	chmod +x $policy
fi
echo "installing $*"
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >/dev/null
for package; do
	case $package in
	slurmd | slurmctld | munge | etcd-server | nfs-ganesha | rpcbind)
		for unit in service socket; do systemctl disable "${package%-server}.$unit" >/dev/null 2>&1 || true; done
		;;
	esac
done
