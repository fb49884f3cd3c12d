#!/usr/bin/env bash
# Run a command beside a one-node Slurm: tests/workflow/slurm.sh COMMAND...
#
# The cluster lives in namespaces of its own. Their only network is loopback, so it takes no port of the machine
# and cannot be reached, and the kernel ends its processes with the command. Its config and state are temporary.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

fail() {
    echo "Slurm cannot start: $1" >&2
    exit 1
}

if [ "${1-}" != --inside ]; then
    [ $# -gt 0 ] || fail "give the command to run beside it"
    for program in munged slurmctld slurmd sbatch ip unshare; do
        command -v $program >/dev/null || fail "no $program. Install slurmctld, slurmd, slurm-client, munge and iproute2"
    done
    [ "$(id -u)" = 0 ] || fail "slurmd and the namespaces need root"
    state=$(mktemp -d /tmp/slurm.XXXXXX) # short, since it holds sockets
    trap 'rm -rf "$state"' EXIT
    trap 'exit 130' INT TERM # so that the folder is removed only once the daemons are gone
    unshare --mount --net --uts --pid --fork --kill-child --mount-proc bash "$0" --inside "$state" "$@"
    exit
fi
state=$2
shift 2

hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, glibc tells Slurm that there is no IPv4

chmod 755 "$state"
mkdir "$state/controller" "$state/node"
(umask 077 && head -c 128 /dev/urandom >"$state/munge.key")
# Only here, this folder hides the machine's config. SLURM_CONF would not do: Snakemake drops it before srun.
mount --bind "$state" /etc/slurm
unset "${!SLURM_@}" "${!SBATCH_@}"
export GASGRID_TEST_SLURM=$state
cat >"$state/slurm.conf" <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
# A job that takes more memory than it asked for is killed.
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=task=1
JobAcctGatherParams=OverMemoryKill
KillWait=1
MessageTimeout=60
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=32000
PartitionName=test Nodes=localhost Default=YES State=UP
END

wait_for() {
    for _ in $(seq 300); do
        "$@" && return
        sleep 0.2
    done
    tail -n 20 "$state"/*.log >&2
    fail "the logs above say why"
}
node_is_idle() { [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ]; }

munged --foreground --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munge.pid" --seed-file="$state/munge.seed" &>"$state/munge.log" &
wait_for test -S "$state/munge.socket"
slurmctld -D &>"$state/slurmctld.log" &
slurmd -D -N localhost &>"$state/slurmd.log" &
wait_for node_is_idle

"$@"
