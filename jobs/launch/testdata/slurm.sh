# Starts Slurm on the hosts of hosts.sh. Run it on node1.
set -eu
[ "$(hostname)" = node1 ]
mkdir -m 755 /run/slurm /run/munge
cd /run/slurm
trap '[ $? = 0 ] || tail ./*.log' EXIT
mkdir state node1 node2 node3
(umask 077 && head -c 64 /dev/urandom >munge.key)
munged --force --key-file="$PWD/munge.key" --log-file="$PWD/munge.log" --seed-file="$PWD/munge.seed" --pid-file="$PWD/munge.pid"
cat >slurm.conf <<END
ClusterName=test
SlurmctldHost=node1
SlurmUser=root
StateSaveLocation=$PWD/state
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmctldLogFile=$PWD/slurmctld.log
SlurmdSpoolDir=$PWD/%n
SlurmdPidFile=$PWD/%n.pid
SlurmdLogFile=$PWD/%n.log
PlugStackConfig=/dev/null
TmpFS=/run/private
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=node[1-3] CPUs=2
PartitionName=all Nodes=ALL Default=YES
END
echo CgroupPlugin=cgroup/v1 >cgroup.conf # never used, but slurmd would otherwise look for cgroups
slurmctld
for n in 1 2 3; do ssh node$n slurmd; done
until [ "$(sinfo --noheader --format='%D %t')" = '3 idle' ]; do sleep 0.1; done
