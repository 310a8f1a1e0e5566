#!/usr/bin/env bash
# Install and start a one-node SLURM on 127.0.0.1, for `make test-cluster`. Needs Debian and root.
#
#   tools/local-slurm.sh start | stop
#
# Jobs do not inherit SLURM_CONF, so the config has to be at SLURM's default place. A config that
# this script did not write is never touched.
set -euo pipefail
CONF=/etc/slurm/slurm.conf
MARK='# Written by tapwise tools/local-slurm.sh'
STATE=/var/spool/tapwise-slurm

fail() { echo "Error: $*" >&2; exit 1; }

[[ ${1:-} =~ ^(start|stop)$ ]] || fail "say 'start' or 'stop'."
if [[ -e $CONF ]]; then
    grep -qxF "$MARK" "$CONF" || fail "$CONF exists. Use that SLURM, or run this elsewhere."
elif [[ -n ${SLURM_CONF:-} || -e /etc/slurm-llnl/slurm.conf || -e /usr/local/etc/slurm.conf ||
    -e /run/slurm/conf/slurm.conf ]]; then
    fail "this machine has a SLURM config. Use that SLURM, or run this elsewhere."
fi
((EUID == 0)) || fail "run this as root."

if [[ $1 == stop ]]; then
    [[ -e $CONF ]] || exit 0
    scontrol shutdown || true
    rm -rf "$CONF" "$STATE"
    exit 0
fi

if ! command -v slurmctld >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq slurmctld slurmd slurm-client munge
fi
host=$(hostname -s)
mkdir -p "$STATE"/{controller,node} /run/munge "$(dirname "$CONF")"
cat >"$CONF" <<CONFIG
$MARK
ClusterName=tapwise
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
StateSaveLocation=$STATE/controller
SlurmdSpoolDir=$STATE/node
SlurmctldLogFile=$STATE/controller.log
SlurmdLogFile=$STATE/node.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
ReturnToService=2
NodeName=$host NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=$(free -m | awk '/^Mem/ {print int($2 * 0.9)}')
PartitionName=local Nodes=$host Default=YES State=UP
CONFIG
chown munge: /run/munge
munge -n >/dev/null 2>&1 || runuser -u munge -- munged
pgrep -x slurmctld >/dev/null || slurmctld
pgrep -x slurmd >/dev/null || slurmd
for _ in {1..30}; do
    [[ $(sinfo -h -o %t 2>/dev/null) =~ ^(idle|mix|alloc)$ ]] && exec sinfo
    sleep 1
done
fail "SLURM did not come up. See the logs in $STATE."
