#!/bin/bash
# Run a command beside a one-node Slurm cluster: with_slurm.sh FOLDER COMMAND...
#
# Needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. The key, the
# configuration and the state are kept in FOLDER, and FOLDER/jobs.txt lists the jobs afterwards.
# srun listens on every address that it has, so all this runs in a network with loopback alone.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

if [ "$1" != --isolated ]; then
    exec unshare --net --uts bash "$0" --isolated "$@"
fi
folder=$(realpath "$2")
shift 2
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # With only 127.0.0.1, getaddrinfo finds no IPv4 at all.

mkdir -p "$folder"/{bin,state,spool}
(umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
export SLURM_CONF=$folder/slurm.conf
cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=test Nodes=localhost Default=YES State=UP
END

# Snakemake's plugin takes SLURM_CONF out of the environment in which it calls srun.
cat >"$folder/bin/srun" <<END
#!/bin/sh
SLURM_CONF='$SLURM_CONF' exec $(command -v srun) "\$@"
END
chmod +x "$folder/bin/srun"
PATH=$folder/bin:$PATH

daemons=()
stop() {
    timeout 10 scancel --partition test || true
    for pid in "${daemons[@]}"; do
        kill "$pid" && wait "$pid" || true
    done
}
trap stop EXIT

start() {
    "$@" >"$folder/$1.log" 2>&1 &
    daemons=("$!" "${daemons[@]}")
}

await() {
    for _ in $(seq 300); do
        "$@" && return
        sleep 0.1
    done
    tail "$folder"/*.log >&2
    exit 1
}

is_idle() { [ "$(sinfo --noheader --format %T)" = idle ]; }

# --force accepts a socket in a folder that other users cannot enter.
start munged --foreground --force --socket "$folder/munge.socket" --key-file "$folder/munge.key" \
    --pid-file "$folder/munged.pid" --seed-file "$folder/munge.seed"
await test -S "$folder/munge.socket"
start slurmctld -D
start slurmd -D -N localhost
await is_idle

code=0
"$@" || code=$?
squeue --noheader --states all --sort i --format '%k|%T|%C|%m|%l' >"$folder/jobs.txt"
exit $code
